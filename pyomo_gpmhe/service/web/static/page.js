// Names and messages go in only as textContent, and never to Plotly, which would read tags in them.
const REFRESH_MS = 2000;
const PATIENCE_MS = 10000;
const LABS_LISTED = 8;
const MOST_DIGITS = 8;

const byId = (id) => document.getElementById(id);
const address = (path) => location.origin + location.pathname + path; // Without a user's name in it.
const form = byId("lab");
let clock = "instant"; // Or "wall" or "seconds"; see _clock in status.py.

function numberText(value, digits = 5) {
  if (value === null) return "–";
  if (typeof value !== "number") return String(value);
  return String(Number(value.toPrecision(digits)));
}

// The value ends at the second digit of the half band, since that bears out no more.
function withBand(value, halfBand) {
  const magnitude = (number) => Math.floor(Math.log10(number));
  const borneOut = 2 + magnitude(Math.abs(value)) - magnitude(halfBand); // NaN if both are zero.
  const digits = Math.min(Math.max(borneOut || 1, 1), MOST_DIGITS);
  return `${numberText(value, digits)} ± ${numberText(halfBand, 2)}`;
}

// Plotly knows no time zones, so it gets the time as the reader's own clock shows it.
function position(stamp) {
  if (clock === "seconds") return stamp;
  const milliseconds = 1000 * stamp;
  if (clock === "wall") return milliseconds;
  const minutesBehindUtc = new Date(milliseconds).getTimezoneOffset();
  return milliseconds - 60000 * minutesBehindUtc;
}

function timeText(stamp) {
  const moment = new Date(position(stamp));
  if (clock === "seconds" || isNaN(moment)) return `${numberText(stamp, 9)} s`;
  return moment.toISOString().slice(0, "yyyy-mm-ddThh:mm:ss".length).replace("T", " ");
}

function fillTable(id, rows) {
  const body = byId(id);
  body.replaceChildren();
  for (const cells of rows) {
    const row = body.insertRow();
    for (const text of cells) row.insertCell().textContent = text;
  }
}

function setVerdict(kind, text) {
  byId("verdict").className = kind;
  byId("verdict").textContent = text;
  document.body.classList.toggle("unreliable", kind === "bad");
}

function showVerdict(status) {
  if (status.troubles.length) {
    setVerdict("bad", `Do not rely on the estimate. ${status.troubles.join(" ")}`);
  } else if (status.status === "ok") {
    setVerdict("good", "Running, and the status is ok.");
  } else {
    setVerdict("doubt", `Running, but the estimate is uncertain: ${status.status.replace("_", " ")}.`);
  }
}

function showLink(status) {
  let text = `${status.link}.`;
  if (status.stamps.length) text += ` Last sample: ${timeText(status.stamps.at(-1))}.`;
  if (status.run !== null) text += ` Batch: ${status.run}.`;
  byId("link").textContent = text;
}

function latestText({ values, stds, unit }, band) {
  if (!values.length) return "";
  return `${withBand(values.at(-1), band * stds.at(-1))} ${unit}`;
}

function labErrorText(error) {
  if (!error) return "No lab results to compare with.";
  const results = error.results > 1 ? "lab results" : "lab result";
  const rmse = numberText(error.rmse, 2);
  const bias = numberText(Math.abs(error.bias), 2);
  const side = error.bias > 0 ? "high" : "low";
  return `Against the last ${error.results} ${results}: typically off by ${rmse}, and ${bias} too ${side} on average.`;
}

function tracesOf(estimate, status) {
  const { values, stds } = estimate;
  const x = status.stamps.map(position);
  const halfBands = stds.map((std) => status.band * std);
  const edge = (sign) => values.map((value, i) => value === null ? null : value + sign * halfBands[i]);
  const band = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  const labs = estimate.labs.filter((lab) => lab.in_view);
  return [
    { ...band, y: edge(-1), showlegend: false },
    { ...band, y: edge(1), name: "95 % band", fill: "tonexty", fillcolor: "rgba(31,119,180,0.2)" },
    { x, y: values, name: "estimate", mode: "lines", line: { color: "#1f77b4", width: 1.5 } },
    {
      x: labs.map((lab) => position(lab.drawn)),
      y: labs.map((lab) => lab.value),
      name: "lab",
      mode: "markers",
      marker: { color: "#d62728", size: 9, symbol: "diamond" },
    },
  ];
}

function showEstimate(section, estimate, status) {
  section.querySelector(".name").textContent = estimate.name;
  section.querySelector(".now").textContent = latestText(estimate, status.band);
  section.querySelector(".error").textContent = labErrorText(estimate.error);

  const layout = {
    margin: { l: 55, r: 10, t: 28, b: 40 },
    uirevision: clock, // The reader's zoom is kept while this stays the same.
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    xaxis: clock === "seconds" ? { type: "linear", ticksuffix: " s" } : { type: "date" },
  };
  const config = { responsive: true, displayModeBar: false };
  Plotly.react(section.querySelector(".plot"), tracesOf(estimate, status), layout, config);
}

function showEstimates(status) {
  const sections = byId("estimates");
  const count = status.estimates.length;
  while (sections.children.length < count) sections.append(byId("estimate").content.cloneNode(true));
  while (sections.children.length > count) sections.lastElementChild.remove();
  status.estimates.forEach((estimate, i) => showEstimate(sections.children[i], estimate, status));
}

function showTags(status) {
  const cells = (tag) => [tag.name, `${numberText(tag.value)} ${tag.unit}`, tag.left_out];
  fillTable("tags", status.tags.map(cells));
}

function showLabs(status) {
  const labs = status.estimates.flatMap((estimate) => estimate.labs);
  const newest = labs.sort((a, b) => b.drawn - a.drawn).slice(0, LABS_LISTED);
  const cells = (lab) => [timeText(lab.drawn), lab.state, numberText(lab.value), numberText(lab.estimate, 4)];
  fillTable("labs", newest.map(cells));
}

function showForm(status) {
  const { state, time } = form.elements;
  if (!state.length) {
    for (const name of status.states) state.add(new Option(name, name));
  }
  const timeType = clock === "seconds" ? "number" : "datetime-local";
  if (time.type !== timeType) {
    time.type = timeType;
    time.step = "any";
  }
  byId("drawn").textContent = clock === "seconds" ? "Drawn at, s" : "Drawn at";
  byId("batch").hidden = status.run === null;
  form.querySelector("fieldset").disabled = !status.takes_labs;
  if (!status.takes_labs) {
    byId("told").textContent = "To enter results, start the service with GPMHE_TOKEN set.";
  }
}

function show(status) {
  clock = status.clock;
  showVerdict(status);
  showLink(status);
  showEstimates(status);
  showTags(status);
  showLabs(status);
  showForm(status);
}

async function refresh() {
  try {
    const answer = await fetch(address("status.json"), { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!answer.ok) throw new Error(answer.statusText);
    show(await answer.json());
  } catch (error) {
    setVerdict("bad", `The service does not answer, so this page is out of date (${error.message}).`);
  }
}

async function keepFresh() {
  await refresh();
  setTimeout(keepFresh, REFRESH_MS);
}

// In the form that the samples' own times have.
function timeOfDrawing(input) {
  if (clock === "seconds") return input.valueAsNumber;
  if (clock === "wall") return input.value;
  return new Date(input.value).toISOString();
}

// The token is the password of a user with no name. btoa takes bytes, one to a character.
function authorization(token) {
  const bytes = new TextEncoder().encode(`:${token}`);
  return `Basic ${btoa(String.fromCharCode(...bytes))}`;
}

function tell(text, isTaken) {
  byId("told").className = isTaken ? "" : "refused";
  byId("told").textContent = text;
}

async function enterLabResult(event) {
  event.preventDefault();
  const { state, value, time, run, token } = form.elements;
  const line = {
    time: timeOfDrawing(time),
    run: run.value.trim() || null,
    lab: { [state.value]: value.valueAsNumber },
  };
  const headers = { "Content-Type": "application/json", Authorization: authorization(token.value.trim()) };
  try {
    const answer = await fetch(address("lab"), { method: "POST", body: JSON.stringify(line), headers });
    const said = await answer.json();
    tell(said.error ?? said.told.join(" "), answer.ok);
    if (answer.ok) value.value = "";
  } catch (error) {
    tell(`The service did not answer; enter it again (${error.message}).`, false);
  }
  refresh();
}

form.addEventListener("submit", enterLabResult);
keepFresh();
