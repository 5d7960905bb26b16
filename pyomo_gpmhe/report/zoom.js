// The figure holds each trace's extremes. On zooming, they are taken again from every row in view.
function drawTrends(element, figure, packed, buckets) {
  const x = unpack(packed.x, Float64Array);
  const fullTraces = Object.entries(packed.full).map(([number, text]) => ({
    number: Number(number),
    values: unpack(text, Float32Array),
  }));

  function refine() {
    const { from, to } = rowsInView(x, element.layout.xaxis);
    const data = element.data.slice();
    for (const { number, values } of fullTraces) {
      const rows = extremes(values, from, to, buckets);
      data[number] = { ...data[number], x: rows.map((row) => x[row]), y: rows.map((row) => values[row]) };
    }
    // Not restyle, which would guess the axis type again and take the dates for numbers.
    Plotly.react(element, data, element.layout);
  }

  return draw(element, figure).then(() => {
    if (fullTraces.length) element.on("plotly_relayout", refine);
  });
}

function draw(element, figure) {
  const config = {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d"],
  };
  return Plotly.newPlot(element, figure.data, figure.layout, config);
}

function unpack(base64, ArrayType) {
  const chars = atob(base64);
  const bytes = new Uint8Array(chars.length);
  for (let i = 0; i < chars.length; i++) bytes[i] = chars.charCodeAt(i);
  return new ArrayType(bytes.buffer);
}

// With one more on each side, so that the lines reach the edges.
function rowsInView(x, axis) {
  if (axis.autorange) return { from: 0, to: x.length };
  const [left, right] = axis.range.map(positionOf);
  return {
    from: Math.max(firstRowFrom(x, left) - 1, 0),
    to: Math.min(firstRowFrom(x, right) + 1, x.length),
  };
}

// Plotly gives the end of a date axis like "2026-03-01 14:30:05", and may stop at the hour or the day.
function positionOf(end) {
  if (typeof end === "number") return end;
  const [day, clock] = end.split(" ");
  if (clock === undefined) return Date.parse(day);
  const withMinutes = clock.includes(":") ? clock : `${clock}:00`;
  return Date.parse(`${day}T${withMinutes}Z`);
}

// By bisection.
function firstRowFrom(x, position) {
  let low = 0;
  let high = x.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (x[middle] < position) low = middle + 1;
    else high = middle;
  }
  return low;
}

// The rows of the lowest and highest value in each bucket, as in thinning.py.
function extremes(values, from, to, buckets) {
  const bucketSize = Math.ceil((to - from) / buckets);
  const rows = [];
  for (let start = from; start < to; start += bucketSize) {
    const end = Math.min(start + bucketSize, to);
    let lowest = start;
    let highest = start;
    for (let i = start; i < end; i++) {
      if (values[i] < values[lowest] || isNaN(values[lowest])) lowest = i;
      if (values[i] > values[highest] || isNaN(values[highest])) highest = i;
    }
    rows.push(Math.min(lowest, highest));
    if (lowest !== highest) rows.push(Math.max(lowest, highest));
  }
  return rows;
}
