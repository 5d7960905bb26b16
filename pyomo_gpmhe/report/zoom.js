// The figure holds each trace's extremes. On zooming, they are taken again from every row in view.
function drawTrends(element, figure, packed, buckets) {
  const unpack = (text, Type) => {
    const chars = atob(text), bytes = new Uint8Array(chars.length);
    for (let i = 0; i < chars.length; i++) bytes[i] = chars.charCodeAt(i);
    return new Type(bytes.buffer);
  };
  const x = unpack(packed.x, Float64Array);
  const traces = Object.keys(packed.full).map(Number);
  const full = traces.map((trace) => unpack(packed.full[trace], Float32Array));

  function rowAt(position) {
    let low = 0, high = x.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (x[middle] < position) low = middle + 1; else high = middle;
    }
    return low;
  }

  function extremes(values, from, to) {
    const size = Math.ceil((to - from) / buckets), rows = [];
    for (let start = from; start < to; start += size) {
      let low = start, high = start;
      for (let i = start; i < Math.min(start + size, to); i++) {
        if (values[i] < values[low] || isNaN(values[low])) low = i;
        if (values[i] > values[high] || isNaN(values[high])) high = i;
      }
      rows.push(Math.min(low, high));
      if (low !== high) rows.push(Math.max(low, high));
    }
    return rows;
  }

  function refine() {
    const axis = element.layout.xaxis;
    const position = (end) => typeof end === "number" ? end
      : Date.parse(end.includes(" ") ? end.replace(" ", "T").replace(/T(\d\d)$/, "T$1:00") + "Z" : end);
    const [left, right] = axis.autorange ? [-Infinity, Infinity] : axis.range.map(position);
    const from = Math.max(rowAt(left) - 1, 0), to = Math.min(rowAt(right) + 1, x.length);
    const rows = full.map((values) => extremes(values, from, to));
    // Not restyle, which would guess the axis type again and take the dates for numbers.
    const data = element.data.slice();
    traces.forEach((trace, i) => {
      data[trace] = { ...data[trace], x: rows[i].map((row) => x[row]), y: rows[i].map((row) => full[i][row]) };
    });
    Plotly.react(element, data, element.layout);
  }

  return draw(element, figure).then(() => traces.length && element.on("plotly_relayout", refine));
}

function draw(element, figure) {
  const config = { responsive: true, displaylogo: false, showSendToCloud: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d"] };
  return Plotly.newPlot(element, figure.data, figure.layout, config);
}
