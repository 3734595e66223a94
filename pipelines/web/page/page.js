"use strict";
// Everything from the service is set as text, never as HTML.

const STATUSES = {
  controlling: ["In control", "good"],
  advising: ["Advising only", "info"],
  paused: ["Paused", "warn"],
  waiting: ["Handed back", "warn"],
  stopped: ["Stopped", "bad"],
  unconfirmed: ["Not confirmed", "bad"],
};
const CONDITIONS = {
  ok: ["OK", "good"], standby: ["Standby", "load"], short: ["Incomplete", "warn"], empty: ["No data", "warn"],
  unconfirmed: ["Unconfirmed", "warn"], stale: ["Stale", "bad"], failed: ["Failed", "bad"], refused: ["Refused", "bad"],
};
const HEIGHT = 84, LEFT = 34, TOP = 6, BOTTOM = 17;
let shown = null, chosenDay = 0, pointed = null;

const byId = id => document.getElementById(id);

function make(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children.filter(child => child || child === 0));
  return node;
}

function draw(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function number(value, digits) {
  if (value === null || value === undefined) return "–";
  digits ??= Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2;
  const text = Math.abs(value).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return (value < 0 && /[1-9]/.test(text) ? "−" : "") + text;
}

function ago(seconds) {
  if (seconds === null) return "";
  if (seconds < 90) return seconds < 2 ? "just now" : `${Math.round(seconds)} s ago`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min ago` : `${Math.round(seconds / 3600)} h ago`;
}

const amount = (text, unit, className = "") => make("p", `value ${className}`, text, " ", make("small", "", unit));
const row = (label, text) => make("div", "row", make("span", "", label), make("b", "", text));

function showHeader(data) {
  const isWaitingToAdvise = data.status === "waiting" && !data.control;
  const [word, tone] = isWaitingToAdvise ? ["Waiting", "warn"] : STATUSES[data.status];
  document.title = `${data.site}: ${word}`;
  byId("site").textContent = data.site;
  byId("clock").textContent = data.clock;
  Object.assign(byId("status"), { textContent: word, className: `pill ${tone}` });
  const isPaused = data.paused, isPending = Object.values(data.equipment).includes("pending");
  Object.assign(byId("pause"), { hidden: false, textContent: isPaused ? "Resume" : "Pause", className: isPaused ? "strong" : "" });
  const notices = {
    advising: "Morrow sends no commands. To let it, set serve.control to true in the site file.",
    paused: isPending ? "Waiting for the equipment to confirm." : "The equipment runs in its own mode until you resume.",
    unconfirmed: data.faults.join(" "),
  };
  const notice = notices[data.status];
  Object.assign(byId("notice"), { hidden: !notice, textContent: notice ?? "", className: `notice ${tone}` });
  byId("warnings").hidden = !data.warnings.length;
  byId("warnings").replaceChildren(...data.warnings.map(text => make("li", "", text)));
}

function tile({ kind, name, value, unit, share, is_estimate: isEstimate }) {
  const digits = { store: 0, price: 3 }[kind], notes = [];
  if (kind === "grid" && Math.abs(value) >= 0.005) name += value > 0 ? " import" : " export";
  if (isEstimate && value !== null) notes.push(make("p", "quiet", "estimated"));
  const bar = kind === "store" && make("div", "bar", make("div", ""));
  if (bar) bar.firstChild.style.width = `${100 * (share ?? 0)}%`;
  const text = number(kind === "grid" && value ? Math.abs(value) : value, digits);
  return make("div", `tile ${kind}`, make("p", "quiet name", name), amount(text, unit), bar, ...notes);
}

function showNow(data) {
  byId("now-title").textContent = ["advising", "paused"].includes(data.status) && !data.reason ? "Now, and what Morrow advises" : "Now";
  const action = (what, why) => make("div", "action", make("b", "", what), make("p", "", why));
  const actions = Object.entries(data.advice).map(([name, { what, why }]) =>
    action(`${name}: ${what[0].toLowerCase()}${what.slice(1)}`, why));
  const idle = data.reason ? action("The equipment runs in its own mode", data.reason) : action("Nothing here takes set-points", "");
  byId("actions").replaceChildren(...(data.reason || !actions.length ? [idle] : actions));
  byId("tiles").replaceChildren(...data.now.map(tile));
}

function showSaving({ saving, control, currency }) {
  const money = value => number(value, Math.abs(value) >= 1000 ? 0 : 2);
  byId("saving").replaceChildren(
    make("h2", "", control ? "Saved so far" : "Would have saved"),
    amount(money(saving?.total), currency, `big ${saving?.total >= 0.005 ? "good" : ""}`),
    make("p", "quiet", saving ? `against its own mode, since ${saving.since}` : "Counted from the first plan."),
    row("Today", money(saving?.today)),
    row("This month", money(saving?.month)),
  );
}

function showPeaks({ peaks }) {
  const kw = value => `${number(value)} kW`;
  byId("peaks").hidden = !peaks.length;
  byId("peaks").replaceChildren(make("h2", "", "Month's peak"), ...peaks.flatMap(peak => [
    amount(number(peak.kw), "kW", "big"),
    make("p", "quiet", `highest import from ${peak.name}${peak.is_billed ? "" : "; not billed"}`),
    peak.advised_kw === null ? row("Own mode", kw(peak.own_mode_kw)) : row("As advised", kw(peak.advised_kw)),
    row("Limit", peak.limit_kw === null ? "none" : kw(peak.limit_kw)),
  ]));
}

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

function figureOf(chart, [low, high], data, dayIndex, width) {
  const day = data.days[dayIndex], { edges } = day, first = edges[0], last = edges.at(-1);
  const x = time => LEFT + ((time - first) / (last - first)) * (width - LEFT - 1);
  const y = value => TOP + ((high - value) / (high - low)) * (HEIGHT - TOP - BOTTOM);
  const names = chart.lines.map(({ name, kind }) => make("span", `line ${kind}`, make("span", "dot"), name));
  const readout = make("output", "quiet"), caption = make("figcaption", "", ...names, make("span", "quiet", chart.unit), readout);
  const figure = make("figure", "", caption);
  const svg = draw(figure, "svg", { width, height: HEIGHT, role: "img", "aria-label": `${chart.title} in ${chart.unit}` });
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
    const coming = day.planned[key].map((value, index) => (edges[index + 1] > data.time ? value : null));
    draw(svg, "path", { class: `area coming ${kind}`, d: path(coming, y(0)) });
    draw(svg, "path", { class: `area ${kind}`, d: path(day.realised[key], y(0)) });
    draw(svg, "path", { class: `planned ${kind}`, d: path(day.planned[key]) });
    draw(svg, "path", { class: `realised ${kind}`, d: path(day.realised[key]) });
  }
  const mark = (time, className) => draw(svg, "line", { class: className, x1: x(time), x2: x(time), y1: 0, y2: y(low) });
  if (first <= data.time && data.time < last) mark(data.time, "present");
  if (pointed?.day === dayIndex) {
    const index = Math.max(edges.findLastIndex((edge, at) => at < edges.length - 1 && x(edge) <= pointed.x), 0);
    mark((edges[index] + edges[index + 1]) / 2, "pointer");
    const told = chart.lines.map(({ key }) => number(day.realised[key][index] ?? day.planned[key][index]));
    const isPast = day.realised[chart.lines[0].key][index] !== null;
    readout.textContent = `${day.clock[index]}${isPast ? "" : " plan"}: ${told.join(" / ")}`;
  }
  return figure;
}

function showDays(data) {
  const holder = byId("days"), scales = data.charts.map(chart => scaleOf(chart, data.days));
  if (!holder.children.length) holder.append(...data.days.map((_, day) => {
    const column = make("div", "day");
    column.onpointermove = column.onpointerdown = event => {
      pointed = { day, x: event.clientX - column.getBoundingClientRect().left };
      showDays(shown);
    };
    column.onpointerleave = event => { if (event.pointerType === "mouse") { pointed = null; showDays(shown); } };
    return column;
  }));
  [...holder.children].forEach((column, day) => column.classList.toggle("chosen", day === chosenDay));
  [...holder.children].forEach((column, day) => {
    if (!column.clientWidth) return;
    const title = make("h3", "", day ? "Tomorrow " : "Today ", make("span", "quiet", data.days[day].date));
    column.replaceChildren(title, ...data.charts.map((chart, at) => figureOf(chart, scales[at], data, day, column.clientWidth)));
  });
  byId("planned").textContent = data.planned ? `Last planned at ${data.planned.at}, since ${data.planned.since}.` : "There is no plan yet.";
}

function showHealth({ sources, outputs, credits }) {
  const item = (name, status, ...notes) => {
    const [word, tone] = CONDITIONS[status];
    const lines = notes.filter(Boolean).map(note => make("p", "quiet", note));
    return make("li", tone, make("span", "dot"), make("b", "", name), make("span", "state", word), ...lines);
  };
  const items = [
    ...sources.map(s => item(s.series, s.status, [s.source, ago(s.age_seconds)].filter(Boolean).join(", "), s.message)),
    ...outputs.map(o => item("Set-points", o.status, `${o.name}, ${o.sent} sent`, o.message)),
  ];
  byId("health").replaceChildren(...(items.length ? items : [make("li", "quiet", "This site has none.")]));
  if (!byId("credits").children.length)
    byId("credits").append(...credits.map(([words, href]) => Object.assign(make(href ? "a" : "p", "", words), { href })));
}

async function ask(path, options = {}) {
  const reply = await fetch(path, { ...options, signal: AbortSignal.timeout(15000) });
  if (reply.status === 401) location.reload();
  if (!reply.ok) throw new Error(reply.statusText);
  return reply.json();
}

function showLost(text) {
  document.body.classList.add("lost");
  Object.assign(byId("status"), { textContent: "No answer", className: "pill bad" });
  Object.assign(byId("notice"), { hidden: false, textContent: text, className: "notice bad" });
}

async function refresh() {
  const data = await ask("api/status").catch(() => null);
  if (!data) return showLost("Morrow does not answer, so these figures are old. If it has stopped, its set-points expire.");
  shown = data;
  document.body.classList.remove("lost");
  for (const show of [showHeader, showNow, showSaving, showPeaks, showDays, showHealth]) show(data);
}

async function keepFresh() {
  try {
    if (!document.hidden || !shown) await refresh();
  } finally {
    setTimeout(keepFresh, 1000);
  }
}

byId("pause").onclick = () => {
  const body = JSON.stringify({ paused: !shown.paused });
  ask("api/pause", { method: "POST", headers: { "Content-Type": "application/json" }, body })
    .then(refresh, () => showLost("That did not reach Morrow. Try again."));
};
for (const tab of document.querySelectorAll(".tabs button")) tab.onclick = () => {
  chosenDay = Number(tab.dataset.day);
  for (const each of tab.parentNode.children) each.setAttribute("aria-pressed", each === tab);
  if (shown) showDays(shown);
};
addEventListener("resize", () => shown && showDays(shown));
keepFresh();
