// Shows api/status each second, and sends what the operator asks for.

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
const PAUSE_LOCK_MS = 1000, HIDDEN_REFRESH_MS = 10000, SAVINGS_REFRESH_MS = 30000, RECENT_DAYS = 7;
let shown = null, savings = null, earlier = null;  // the replies; `earlier` is a past day, while one is shown
let chosenDay = 0, pointed = null, asTable = false, allDays = false, askedAt = 0, savingsAt = 0, asked = 0;

function ago(seconds) {
  if (seconds === null) return "";
  if (seconds < 90) return seconds < 2 ? "just now" : `${Math.round(seconds)} s ago`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min ago` : `${Math.round(seconds / 3600)} h ago`;
}

const amount = (text, unit, className = "") => make("p", `value ${className}`, text, " ", make("small", "", unit));
const row = (label, text) => make("div", "row", make("span", "", label), make("b", "", text));

function showHeader(data) {
  const [word, tone] = STATUSES[data.status], words = data.words;
  document.title = `${data.site}: ${words.status ?? word}`;
  update(byId("site"), data.site);
  update(byId("clock"), data.clock);
  say("status", words.status ?? word, `pill ${words.is_pending ? "load" : tone}`);
  say("pause", data.paused ? "Resume" : "Pause", data.paused ? "strong" : "");
  say("notice", words.notice, `notice ${tone}`);
  byId("logout").hidden = !data.has_token;
  byId("warnings").hidden = !data.warnings.length;
  update(byId("warnings"), ...data.warnings.map(text => make("li", "", text)));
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
  const action = ({ headline, lines }) => make("div", "action", make("b", "", headline), ...lines.map(line => make("p", "", line)));
  update(byId("actions"), ...data.words.assets.map(action));
  update(byId("tiles"), ...data.now.map(tile));
  const coming = data.next.map(({ asset, day, text }) => make("li", "", make("span", "quiet name", `${asset}, ${day}`), text));
  update(byId("next-title"), data.intent === "controlling" ? "Next" : "Next, if Morrow were in control");
  update(byId("next"), ...(coming.length ? coming : [make("li", "quiet", data.planned ? "Nothing more is planned." : "There is no plan yet.")]));
}

function showOverrides({ overrides, override_choices: choices, currency, intent }) {
  say("override-note", intent === "controlling" ? "" : "Overrides act only while Morrow is in control.");
  byId("overrides").hidden = !choices.length;
  update(byId("in-force"), ...overrides.map(({ id, asset, text, cost }) => {
    const price = cost === null ? "Its cost is not known yet." : `Expected cost: ${money(cost)} ${currency}`;
    const undo = having(make("button", "", "Undo"), { "data-undo": id, "aria-label": `Undo: ${text}` });
    return make("li", "", make("div", "", make("span", "quiet name", asset), make("b", "", text), make("p", "quiet", price)), undo);
  }));
  update(byId("choice"), ...choices.map(({ label }, at) => having(make("option", "", label), { value: at })));
  const choice = choices[byId("choice").value], isReserve = Boolean(choice?.capacity_kwh);
  byId("amount-field").hidden = choice?.mode === "hold";
  update(byId("amount-label"), isReserve ? "Reserve, %" : "Power, kW");
  Object.assign(byId("amount"), { required: isReserve, placeholder: isReserve ? "" : "Full", max: isReserve ? 100 : "" });
}

function showSaving({ saving, control, currency }) {
  update(byId("saving"),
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
  update(byId("peaks"), make("h2", "", "Month's peak"), ...peaks.flatMap(peak => [
    amount(number(peak.kw), "kW", "big"),
    make("p", "quiet", `highest import from ${peak.name}${peak.is_billed ? "" : "; not billed"}`),
    peak.advised_kw === null ? row("Own mode", kw(peak.own_mode_kw)) : row("As advised", kw(peak.advised_kw)),
    row("Limit", peak.limit_kw === null ? "none" : kw(peak.limit_kw)),
  ]));
}

const shownDays = () => (earlier ? [earlier] : shown.days);
const pastDates = () => (savings?.days ?? []).map(day => day.date).filter(date => date < shown.days[0].iso);

function showDays(data) {
  const holder = byId("days"), days = shownDays(), scales = data.charts.map(chart => scaleOf(chart, days));
  const columns = days.map((_, at) => holder.children[at] ?? holder.appendChild(having(make("div", "day"), { "data-column": at })));
  while (holder.children.length > days.length) holder.lastChild.remove();
  holder.classList.toggle("single", Boolean(earlier));
  byId("tabs").hidden = Boolean(earlier);
  columns.forEach((column, at) => column.classList.toggle("chosen", Boolean(earlier) || at === chosenDay));
  columns.forEach((column, at) => {
    if (!column.clientWidth) return;
    const day = days[at], step = pointed?.column === at ? pointed.step : null;
    const title = earlier ? make("h3", "", day.date) : make("h3", "", at ? "Tomorrow " : "Today ", make("span", "quiet", day.date));
    const figures = () => data.charts.map((chart, place) => figureOf(chart, scales[place], day, data.time, step, column.clientWidth));
    update(column, title, ...(asTable ? [tableOf(data.charts, day)] : figures()));
  });
  byId("earlier").disabled = !pastDates().some(date => !earlier || date < earlier.iso);
  byId("later").disabled = !earlier;
  byId("as-table").setAttribute("aria-pressed", asTable);
  say("planned", earlier ? "" : data.planned?.text ?? "There is no plan yet.");
}

function showSavings({ control, currency }) {
  byId("history").hidden = !savings?.days.length;
  if (!savings) return;
  update(byId("history-title"), `${control ? "Saved" : "Would have saved"}, by charge${currency && `, in ${currency}`}`);
  const figures = ({ saved, by_charge: parts, cost }) => [money(saved), ...savings.charges.map(name => money(parts[name] ?? 0)), money(cost)];
  const heads = first => [first, "In all", ...savings.charges, "Cost"], days = savings.days.toReversed();
  const link = day => having(make("button", "link", day.name), { "data-date": day.date });
  update(byId("by-day"), table(heads("Day"), days.slice(0, allDays ? undefined : RECENT_DAYS).map(day => [link(day), ...figures(day)])));
  update(byId("by-month"), table(heads("Month"), savings.months.toReversed().map(month => [month.name, ...figures(month)])));
  byId("all-days").hidden = allDays || days.length <= RECENT_DAYS;
}

function showHealth({ sources, outputs, credits }) {
  const item = (name, status, ...notes) => {
    const [word, tone] = CONDITIONS[status];
    const lines = notes.filter(Boolean).map(note => make("p", "quiet", note));
    return make("li", tone, make("span", "dot"), make("b", "", name), make("span", "state", word), ...lines);
  };
  const writes = output => Object.entries(output.writes_today).map(([name, [used, most]]) => `${name}: ${used} of ${most} writes today`).join("; ");
  const items = [
    ...sources.map(s => item(s.series, s.status, [s.source, ago(s.age_seconds)].filter(Boolean).join(", "), s.message)),
    ...outputs.map(o => item("Set-points", o.status, o.name, writes(o), o.message)),
  ];
  update(byId("health"), ...(items.length ? items : [make("li", "quiet", "This site has none.")]));
  if (!byId("credits").children.length)
    byId("credits").append(...credits.map(([words, href]) => Object.assign(make(href ? "a" : "p", "", words), { href })));
}

async function ask(path, method = "GET", body = undefined) {
  const options = { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const reply = await fetch(path, { ...options, signal: AbortSignal.timeout(method === "GET" ? 8000 : 15000) })
    .catch(() => Promise.reject(new Error("Morrow did not answer.")));
  if (reply.status === 401) location.reload();
  const data = await reply.json().catch(() => null);
  if (!reply.ok || !data) throw new Error(data?.detail ?? `Morrow answered with the error ${reply.status}.`);
  return data;
}

function showLost() {
  document.body.classList.add("lost");
  document.title = `${shown?.site ?? "Morrow"}: No answer`;
  say("status", "No answer", "pill bad");
  say("notice", "Morrow does not answer, so these figures are old, and what the equipment does is not known.", "notice bad");
}

async function refresh() {
  const turn = ++asked, data = await ask("api/status").catch(() => null);
  askedAt = Date.now();
  if (turn !== asked) return;  // a later request has overtaken it
  if (!data) return showLost();
  if (data.saving?.cost !== shown?.saving?.cost || askedAt - savingsAt > SAVINGS_REFRESH_MS)
    [savings, savingsAt] = [await ask("api/savings").catch(() => savings), askedAt];
  shown = data;
  document.body.classList.remove("lost");
  for (const show of [showHeader, showNow, showOverrides, showSaving, showPeaks, showDays, showSavings, showHealth]) show(data);
}

// A hidden tab is refreshed too, since its title shows the status.
async function keepFresh() {
  try {
    if (!document.hidden || Date.now() - askedAt > HIDDEN_REFRESH_MS) await refresh();
  } finally {
    setTimeout(keepFresh, 1000);
  }
}

// Sends a request. Its error stays in the element `errorId` until the next one succeeds.
async function act(errorId, what, ...request) {
  const failure = await ask(...request).then(() => "", error => `${what} ${error.message}`);
  say(errorId, failure);
  await refresh();
}

byId("pause").onclick = async ({ currentTarget: button, detail }) => {
  if (detail > 1 || button.ariaDisabled === "true") return;  // a double click would pause and resume
  button.ariaDisabled = "true";
  const paused = !shown.paused;
  try {
    await act("pause-error", paused ? "The pause went wrong." : "It could not be resumed.", "api/pause", "POST", { paused });
  } finally {
    setTimeout(() => (button.ariaDisabled = "false"), PAUSE_LOCK_MS);
  }
};

byId("choice").onchange = () => {
  byId("amount").value = "";
  showOverrides(shown);
};
byId("override").onsubmit = event => {
  event.preventDefault();
  const { asset, mode, capacity_kwh: capacity } = shown.override_choices[byId("choice").value], amount = byId("amount").valueAsNumber;
  const wish = capacity ? { floor_kwh: (amount / 100) * capacity } : { mode, power_kw: mode === "charge" && !isNaN(amount) ? amount : null };
  act("override-error", "It was not set.", "api/overrides", "POST", { asset, until: byId("until").value, ...wish });
};
byId("in-force").onclick = ({ target, detail }) => {
  if (target.dataset.undo && detail < 2) act("override-error", "It was not undone.", `api/overrides/${target.dataset.undo}`, "DELETE");
};

async function showDate(date) {
  const isPast = date && date < shown.days[0].iso;
  earlier = isPast ? await ask(`api/days/${date}`).catch(() => earlier) : null;
  pointed = null;
  showDays(shown);
}
byId("earlier").onclick = () => showDate(pastDates().findLast(date => !earlier || date < earlier.iso));
byId("later").onclick = () => showDate(pastDates().find(date => date > earlier.iso));
byId("by-day").onclick = ({ target }) => target.dataset.date && showDate(target.dataset.date).then(() => byId("plan").scrollIntoView());
byId("all-days").onclick = () => {
  allDays = true;
  showSavings(shown);
};
byId("as-table").onclick = () => {
  asTable = !asTable;
  if (shown) showDays(shown);
};
for (const tab of byId("tabs").children) tab.onclick = () => {
  chosenDay = Number(tab.dataset.day);
  for (const each of tab.parentNode.children) each.setAttribute("aria-pressed", each === tab);
  if (shown) showDays(shown);
};

// Points at the step that `choose` gives, from the day, the step pointed at so far, and the day's element.
function point({ target }, choose) {
  const element = target.closest("svg")?.closest(".day");
  if (!element) return;
  const column = Number(element.dataset.column), day = shownDays()[column];
  const present = Math.max(day.edges.findLastIndex(edge => edge <= shown.time), 0) % (day.edges.length - 1);
  const step = choose(day, pointed?.column === column ? pointed.step : present, element);
  pointed = { column, step: Math.min(Math.max(step, 0), day.edges.length - 2) };
  showDays(shown);
}
byId("days").onpointermove = byId("days").onpointerdown = event =>
  point(event, (day, _, element) => stepAt(day, event.clientX - element.getBoundingClientRect().left, element.clientWidth));
byId("days").addEventListener("focusin", event => point(event, (_, step) => step));
byId("days").onkeydown = event => {
  const move = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
  if (!move || !event.target.closest("svg")) return;
  event.preventDefault();
  point(event, (_, step) => step + move);
};
byId("days").onpointerleave = event => {
  if (event.pointerType !== "mouse" || !shown) return;
  pointed = null;
  showDays(shown);
};
addEventListener("resize", () => shown && showDays(shown));
keepFresh();
