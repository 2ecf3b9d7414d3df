"use strict";
const page = JSON.parse(document.getElementById("data").textContent);
// Okabe and Ito's colours, which people with colour blindness can tell apart.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#000000"];
const FIXED_COLOURS = { area: "#b4bdc8", backdrop: "#e69f00", alarms: "#d51900" };
const MARGIN = { left: 60, right: 16, top: 10, bottom: 40 };
const CHARTS_DRAWN_AT_ONCE = 12;
const LONGEST_UNBROKEN = 30;
const TIME_STEPS = [1, 10, 60, 600, 1800, 3600, 10800, 21600, 43200, 86400, 172800, 345600, 604800, 2592000, 31536000];

function add(parent, tag, text, className) {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text ?? "", className: className ?? "" }));
}

function ticks(from, to, count, isTime) {
  const least = (to - from) / count;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = (isTime ? TIME_STEPS : [decade, 2 * decade, 5 * decade]).find((size) => size >= least) ?? 10 * decade;
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step);
}

const showNumber = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
const showTime = (seconds) => new Date(seconds * 1000).toISOString().slice(5, 16).replace("T", " ").replace(" 00:00", "");

function extent(lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of lists.flat().filter((value) => value !== null)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low < high ? [low, high] : low === high ? [low, low + 1] : [0, 1];
}

// The points in view, and one more on each side so that lines reach the edge.
function visible(series, [from, to]) {
  const first = Math.max(series.x.findIndex((x) => x >= from) - 1, 0);
  const last = series.x.findLastIndex((x) => x <= to) + 2;
  return { ...series, x: series.x.slice(first, last), y: series.y.slice(first, last) };
}

function drawAxes(pen, chart, frame) {
  Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#5a6573", textAlign: "right" });
  for (const value of ticks(0, frame.top, 5, false)) {
    pen.fillText(showNumber(value), MARGIN.left - 8, frame.y(value) + 4);
    pen.globalAlpha = 0.15;
    pen.fillRect(MARGIN.left, frame.y(value), frame.width, 1);
    pen.globalAlpha = 1;
  }
  pen.textAlign = "center";
  for (const value of ticks(...frame.view, frame.width / 100, !chart.across)) {
    pen.fillText(chart.across ? showNumber(value) : showTime(value), frame.x(value), frame.y(0) + 16);
  }
  pen.fillText(chart.across ?? "Time (UTC)", MARGIN.left + frame.width / 2, frame.y(0) + 34);
}

function drawSeries(pen, series, frame) {
  Object.assign(pen, { fillStyle: series.colour, strokeStyle: series.colour, lineWidth: series.style === "backdrop" ? 3 : 1.4, lineJoin: "round" });
  const [line, dots] = [new Path2D(), new Path2D()];
  series.y.forEach((value, index) => {
    if (value === null) return;
    const [x, y] = [frame.x(series.x[index]), frame.y(value)];
    const [starts, ends] = [(series.y[index - 1] ?? null) === null, (series.y[index + 1] ?? null) === null];
    if (starts) line.moveTo(x, series.style === "area" ? frame.y(0) : y);
    line.lineTo(x, y);
    if (ends && series.style === "area") line.lineTo(x, frame.y(0));
    if (series.style === "curve" || series.style === "alarms") {
      dots.moveTo(x, y);
      dots.arc(x, y, 3, 0, 2 * Math.PI);
    }
  });
  if (series.style === "area") pen.fill(line);
  else if (series.style !== "alarms") pen.stroke(line);
  pen.fill(dots);
}

function draw(canvas, chart, view, selection) {
  [canvas.width, canvas.height] = [canvas.clientWidth * devicePixelRatio, canvas.clientHeight * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const shown = chart.series.map((series) => visible(series, view));
  const [width, height] = [canvas.clientWidth - MARGIN.left - MARGIN.right, canvas.clientHeight - MARGIN.top - MARGIN.bottom];
  const top = extent(shown.map((series) => series.y))[1] * 1.04;
  const x = (value) => MARGIN.left + (width * (value - view[0])) / (view[1] - view[0]);
  const frame = { view, width, top, x, y: (value) => MARGIN.top + height * (1 - value / top) };
  drawAxes(pen, chart, frame);
  pen.rect(MARGIN.left - 3, 0, width + 6, MARGIN.top + height + 3);
  pen.clip();
  shown.forEach((series) => drawSeries(pen, series, frame));
  pen.fillStyle = "#0072b233";
  if (selection) pen.fillRect(x(selection[0]), MARGIN.top, x(selection[1]) - x(selection[0]), height);
  canvas.dataset.view = view.join(" ");
}

// A drawn canvas takes a megabyte, so a long page draws each only once it comes into view.
function whenSeen(canvas, index, action) {
  if (index < CHARTS_DRAWN_AT_ONCE) return action();
  const observer = new IntersectionObserver((entries) => {
    if (!entries.some((entry) => entry.isIntersecting)) return;
    observer.disconnect();
    action();
  });
  observer.observe(canvas);
}

function addChart(chart, index) {
  add(document.body, "h2", chart.title).id = `chart-${index}`;
  if (chart.caption) add(document.body, "div", chart.caption, "hint");
  const legend = add(document.body, "div", "", "legend");
  let used = 0;
  for (const series of chart.series) {
    series.colour = FIXED_COLOURS[series.style] ?? COLOURS[used++ % COLOURS.length];
    add(legend, "span", series.name).style.setProperty("--colour", series.colour);
  }
  const canvas = add(document.body, "canvas", chart.title);
  const whole = extent(chart.series.map((series) => series.x));
  let [view, anchor] = [whole, null];
  const under = (event) => {
    const share = (event.clientX - canvas.getBoundingClientRect().left - MARGIN.left) / (canvas.clientWidth - MARGIN.left - MARGIN.right);
    return view[0] + (view[1] - view[0]) * Math.min(Math.max(share, 0), 1);
  };
  canvas.addEventListener("pointerdown", (event) => (anchor = under(event)));
  canvas.addEventListener("pointermove", (event) => anchor !== null && draw(canvas, chart, view, [anchor, under(event)]));
  addEventListener("pointerup", (event) => {
    if (anchor === null) return;
    const chosen = [anchor, under(event)].sort((a, b) => a - b);
    if (chosen[1] - chosen[0] > Math.max((view[1] - view[0]) / 200, (whole[1] - whole[0]) / 1e5)) view = chosen;
    anchor = null;
    draw(canvas, chart, view);
  });
  canvas.addEventListener("dblclick", () => draw(canvas, chart, (view = whole)));
  whenSeen(canvas, index, () => {
    addEventListener("resize", () => draw(canvas, chart, view));
    draw(canvas, chart, view);
  });
}

// Numbers sort with the largest first, and cells without one come last either way.
function sortRows(table, heading) {
  const rows = [...table.rows].slice(1);
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const number = (row) => parseFloat(text(row));
  const numeric = rows.every((row) => text(row) === "-" || !isNaN(number(row)));
  const before = heading.getAttribute("aria-sort");
  const rising = before ? before === "descending" : !numeric;
  const order = (a, b) => (numeric ? number(a) - number(b) || 0 : text(a).localeCompare(text(b), "en", { numeric: true }));
  rows.sort((a, b) => (text(a) === "-") - (text(b) === "-") || (rising ? order(a, b) : order(b, a)));
  table.append(...rows);
  for (const other of table.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
}

function addTable([headings, ...rows]) {
  const table = add(add(document.body, "div", "", "table"), "table");
  const top = add(table, "tr");
  for (const text of headings) {
    const heading = add(top, "th");
    add(heading, "button", text);
    heading.addEventListener("click", () => sortRows(table, heading));
  }
  for (const cells of rows) {
    const row = add(table, "tr");
    cells.forEach((cell) => add(row, "td", cell, cell.length > LONGEST_UNBROKEN ? "prose" : ""));
  }
  page.charts.forEach((chart, index) => {
    if (chart.row === null) return;
    const cell = table.rows[chart.row].cells[0];
    cell.replaceChildren(Object.assign(document.createElement("a"), { textContent: cell.textContent, href: `#chart-${index}` }));
  });
}

document.title = page.title;
add(document.body, "h1", page.title);
add(document.body, "p", page.lead, "lead");
addTable(page.table);
page.charts.forEach(addChart);
add(document.body, "p", "Click a heading to sort the table. Drag across a chart to zoom in, and double-click to zoom out.", "hint");
const notes = add(document.body, "ul");
page.notes.forEach((note) => add(notes, "li", note));
