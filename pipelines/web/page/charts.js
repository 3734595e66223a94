// The charts of a day, which a pointer or the arrow keys read step by step, and the same figures as a table.

const HEIGHT = 84, LEFT = 34, TOP = 6, BOTTOM = 17;

// Both days share a scale, which ends on round figures.
function scaleOf(chart, days) {
  const values = days.flatMap(day => chart.lines.flatMap(({ key }) => [...day.planned[key], ...day.realised[key]]));
  const low = Math.min(0, ...values), high = chart.most || Math.max(0, ...values) || (low ? 0 : 1);
  const unit = 10 ** Math.floor(Math.log10(high - low)), step = (high - low) / unit < 2 ? unit / 2 : unit;
  return [Math.floor(low / step + 0.02) * step, chart.most || Math.ceil(high / step - 0.02) * step];
}

// A power holds through its step. Stored energy is that at the step's end, and is joined by slopes.
function pathOf(values, edges, x, y, isLevel, base) {
  const runs = [];
  values.forEach((value, index) => {
    if (value === null) return;
    if ((values[index - 1] ?? null) === null) runs.push([[x(edges[index]), y(value)]]);
    else if (!isLevel) runs.at(-1).push([x(edges[index]), y(value)]);
    runs.at(-1).push([x(edges[index + 1]), y(value)]);
  });
  const closed = run => (base === undefined ? run : [[run[0][0], base], ...run, [run.at(-1)[0], base]]);
  return runs.map(run => "M" + closed(run).map(point => point.map(v => v.toFixed(1))).join("L")).join("");
}

// `step` is the one that is pointed at, if any.
function figureOf(chart, [low, high], day, now, step, width) {
  const { edges } = day, first = edges[0], last = edges.at(-1);
  const x = time => LEFT + ((time - first) / (last - first)) * (width - LEFT - 1);
  const y = value => TOP + ((high - value) / (high - low)) * (HEIGHT - TOP - BOTTOM);
  const names = chart.lines.map(({ name, kind }) => make("span", `line ${kind}`, make("span", "dot"), name));
  const readout = make("output", "quiet"), caption = make("figcaption", "", ...names, make("span", "quiet", chart.unit), readout);
  const figure = make("figure", "", caption);
  const label = `${chart.title} in ${chart.unit}, ${day.date}. The arrow keys read each step.`;
  const svg = draw(figure, "svg", { width, height: HEIGHT, role: "img", tabindex: 0, "aria-label": label });
  for (const value of new Set([low, 0, high])) {
    draw(svg, "line", { class: "rule", x1: LEFT, x2: width, y1: y(value), y2: y(value) });
    if (value || Math.min(y(low) - y(0) || 99, y(0) - y(high) || 99) > 9)
      draw(svg, "text", { x: LEFT - 6, y: y(value) + 3.5, "text-anchor": "end" }, String(+value.toPrecision(3)).replace("-", "−"));
  }
  day.clock.slice(0, -1).forEach((text, index) => {
    if (!["00:00", "06:00", "12:00", "18:00"].includes(text)) return;
    const at = x(edges[index]);
    draw(svg, "line", { class: "rule", x1: at, x2: at, y1: TOP, y2: y(low) });
    draw(svg, "text", { x: at, y: HEIGHT - 4, "text-anchor": index ? "middle" : "start" }, text);
  });
  for (const { key, kind } of chart.lines) {
    const path = (values, base) => pathOf(values, edges, x, y, kind === "store", base);
    const coming = day.planned[key].map((value, index) => (edges[index + 1] > now ? value : null));
    draw(svg, "path", { class: `area coming ${kind}`, d: path(coming, y(0)) });
    draw(svg, "path", { class: `area ${kind}`, d: path(day.realised[key], y(0)) });
    draw(svg, "path", { class: `planned ${kind}`, d: path(day.planned[key]) });
    draw(svg, "path", { class: `realised ${kind}`, d: path(day.realised[key]) });
  }
  const mark = (time, className) => draw(svg, "line", { class: className, x1: x(time), x2: x(time), y1: 0, y2: y(low) });
  if (first <= now && now < last) mark(now, "present");
  if (step !== null) {
    mark((edges[step] + edges[step + 1]) / 2, "pointer");
    const figures = kind => chart.lines.map(({ key }) => number(day[kind][key][step])).join(" / ");
    const isPast = day.realised[chart.lines[0].key][step] !== null;
    readout.textContent = `${day.clock[step]} ${isPast ? `${figures("realised")}, ` : ""}plan ${figures("planned")}`;
  }
  return figure;
}

function stepAt(day, x, width) {
  const time = day.edges[0] + ((x - LEFT) / (width - LEFT - 1)) * (day.edges.at(-1) - day.edges[0]);
  return Math.min(Math.max(day.edges.findLastIndex(edge => edge <= time), 0), day.edges.length - 2);
}

function tableOf(charts, day) {
  const lines = charts.flatMap(({ lines, unit }) => lines.map(line => ({ ...line, unit })));
  const heads = lines.flatMap(({ name, unit }) => [`${name}, ${unit}`, "Plan"]);
  const row = (time, step) => [time, ...lines.flatMap(({ key }) => [day.realised, day.planned].map(own => number(own[key][step])))];
  return table(["Time", ...heads], day.clock.slice(0, -1).map(row));
}
