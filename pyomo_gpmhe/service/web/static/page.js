// Names and messages go in only as textContent, and never to Plotly, which would read tags in them.
const REFRESH_MS = 2000, PATIENCE_MS = 10000, LABS_LISTED = 8;
const byId = (id) => document.getElementById(id);
const address = (path) => location.origin + location.pathname + path; // Without a user's name in it.
const form = byId("lab");
let clock = "instant";

function number(value, digits = 5) {
  if (value === null) return "–";
  return typeof value === "number" ? String(Number(value.toPrecision(digits))) : String(value);
}

// With no more digits than the band bears out.
function withBand(value, half) {
  const digits = 2 + Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(half));
  return `${number(value, Math.min(Math.max(digits || 1, 1), 8))} ± ${number(half, 2)}`;
}

// Plotly knows no time zones, so it gets the time as the reader's own clock shows it.
function position(stamp) {
  if (clock === "seconds") return stamp;
  const offset = clock === "instant" ? new Date(1000 * stamp).getTimezoneOffset() : 0;
  return 1000 * stamp - 60000 * offset;
}

function timeText(stamp) {
  const moment = new Date(position(stamp));
  if (clock === "seconds" || isNaN(moment)) return `${number(stamp, 9)} s`;
  return moment.toISOString().slice(0, 19).replace("T", " ");
}

function fill(body, rows) {
  body.replaceChildren();
  for (const cells of rows) {
    const row = body.insertRow();
    for (const text of cells) row.insertCell().textContent = text;
  }
}

function showVerdict(kind, text) {
  Object.assign(byId("verdict"), { className: kind, textContent: text });
  document.body.classList.toggle("unreliable", kind === "bad");
}

function showEstimate(section, estimate, status) {
  const { name, unit, values, stds, error } = estimate;
  const say = (part, text) => { section.querySelector(part).textContent = text; };
  const halfBand = (i) => status.band * stds[i], last = values.length - 1;
  say(".name", name);
  say(".now", last < 0 ? "" : `${withBand(values[last], halfBand(last))} ${unit}`);
  say(".error", error
    ? `Against the last ${error.results} lab result${error.results > 1 ? "s" : ""}: typically off by ` +
      `${number(error.rmse, 2)}, and ${number(Math.abs(error.bias), 2)} too ${error.bias > 0 ? "high" : "low"} on average.`
    : "No lab results to compare with.");
  const x = status.stamps.map(position), labs = estimate.labs.filter((lab) => lab.in_view);
  const edge = (side) => values.map((value, i) => value === null ? null : value + side * halfBand(i));
  const band = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  const traces = [
    { ...band, y: edge(-1), showlegend: false },
    { ...band, y: edge(1), name: "95 % band", fill: "tonexty", fillcolor: "rgba(31,119,180,0.2)" },
    { x, y: values, name: "estimate", mode: "lines", line: { color: "#1f77b4", width: 1.5 } },
    { x: labs.map((lab) => position(lab.drawn)), y: labs.map((lab) => lab.value), name: "lab",
      mode: "markers", marker: { color: "#d62728", size: 9, symbol: "diamond" } },
  ];
  const layout = {
    margin: { l: 55, r: 10, t: 28, b: 40 }, uirevision: clock,
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    xaxis: clock === "seconds" ? { type: "linear", ticksuffix: " s" } : { type: "date" },
  };
  Plotly.react(section.querySelector(".plot"), traces, layout, { responsive: true, displayModeBar: false });
}

function showForm(status) {
  const { state, time } = form.elements, type = clock === "seconds" ? "number" : "datetime-local";
  if (!state.length) for (const name of status.states) state.add(new Option(name, name));
  if (time.type !== type) Object.assign(time, { type, step: "any" });
  byId("drawn").textContent = clock === "seconds" ? "Drawn at, s" : "Drawn at";
  byId("batch").hidden = status.run === null;
  form.querySelector("fieldset").disabled = !status.takes_labs;
  if (!status.takes_labs) byId("told").textContent = "To enter results, start the service with GPMHE_TOKEN set.";
}

function show(status) {
  clock = status.clock;
  if (status.troubles.length) showVerdict("bad", `Do not rely on the estimate. ${status.troubles.join(" ")}`);
  else if (status.status === "ok") showVerdict("good", "Running, and the status is ok.");
  else showVerdict("doubt", `Running, but the estimate is uncertain: ${status.status.replace("_", " ")}.`);
  const last = status.stamps.length ? ` Last sample: ${timeText(status.stamps.at(-1))}.` : "";
  byId("link").textContent = `${status.link}.${last}${status.run === null ? "" : ` Batch: ${status.run}.`}`;
  const sections = byId("estimates"), count = status.estimates.length;
  while (sections.children.length < count) sections.append(byId("estimate").content.cloneNode(true));
  while (sections.children.length > count) sections.lastElementChild.remove();
  status.estimates.forEach((estimate, i) => showEstimate(sections.children[i], estimate, status));
  fill(byId("tags"), status.tags.map((tag) => [tag.name, `${number(tag.value)} ${tag.unit}`, tag.left_out]));
  const labs = status.estimates.flatMap((estimate) => estimate.labs).sort((a, b) => b.drawn - a.drawn);
  fill(byId("labs"), labs.slice(0, LABS_LISTED).map(
    (lab) => [timeText(lab.drawn), lab.state, number(lab.value), number(lab.estimate, 4)]));
  showForm(status);
}

async function refresh() {
  try {
    const answer = await fetch(address("status.json"), { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!answer.ok) throw new Error(answer.statusText);
    show(await answer.json());
  } catch (error) {
    showVerdict("bad", `The service does not answer, so this page is out of date (${error.message}).`);
  }
}

async function enterLabResult(event) {
  event.preventDefault();
  const { state, value, time, run, token } = form.elements, told = byId("told");
  const drawn = clock === "seconds" ? time.valueAsNumber
    : clock === "wall" ? time.value : new Date(time.value).toISOString();
  const line = { time: drawn, run: run.value.trim() || null, lab: { [state.value]: value.valueAsNumber } };
  const password = btoa(String.fromCharCode(...new TextEncoder().encode(`:${token.value.trim()}`)));
  try {
    const answer = await fetch(address("lab"), { method: "POST", body: JSON.stringify(line),
      headers: { "Content-Type": "application/json", Authorization: `Basic ${password}` } });
    const said = await answer.json();
    Object.assign(told, { className: answer.ok ? "" : "refused", textContent: said.error ?? said.told.join(" ") });
    if (answer.ok) value.value = "";
  } catch (error) {
    Object.assign(told, { className: "refused", textContent: `The service did not answer; enter it again (${error.message}).` });
  }
  refresh();
}

form.addEventListener("submit", enterLabResult);
(async function keepFresh() {
  await refresh();
  setTimeout(keepFresh, REFRESH_MS);
})();
