// Charts are SVG, which prints sharply and takes its colours from the style sheet.
const MARGIN = { left: 44, right: 20, top: 24, bottom: 40 };
const PRINTED_SIZE = [760, 200];
// In pixels.
const SNAP = 6;
const DAY = 86400;
const TIME_STEPS = [1, 10, 60, 600, 1800, 3600, 10800, 21600, 43200, DAY, 2 * DAY, 4 * DAY, 7 * DAY, 30 * DAY, 365 * DAY];
const SVG = document.getElementById("canvas").content.firstChild.namespaceURI;

function shape(parent, tag, attributes, text) {
  const element = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return Object.assign(element, { textContent: text ?? "" });
}

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;

// Shows Unix seconds by the clock of a zone. A browser that lacks the zone shows UTC, and says so.
function clockOf(zone) {
  const fields = { year: "numeric", month: "2-digit", day: "2-digit", hour: "2-digit", minute: "2-digit", second: "2-digit" };
  let format;
  try {
    format = new Intl.DateTimeFormat("sv", { ...fields, timeZone: zone }).format;
  } catch {
    return clockOf("UTC");
  }
  const show = (seconds) => format(seconds * 1000);
  return { zone, show, offset: (seconds) => Date.parse(`${show(seconds).replace(" ", "T")}Z`) / 1000 - Math.floor(seconds) };
}

function ticks(from, to, count, steps) {
  const least = (to - from) / count;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = (steps ?? [decade, 2 * decade, 5 * decade]).find((size) => size >= least) ?? 10 * decade;
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step);
}

// Ticks fall on round times of the local clock.
function timeTicks([from, to], count, clock) {
  const offset = clock.offset(from);
  return ticks(from + offset, to + offset, count, TIME_STEPS).map((local) => local - clock.offset(local - offset));
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low < high ? [low, high] : low === high && low > 0 ? [0, low] : [0, 1];
}

const pointsOf = ({ x, y }) => y.map((value, index) => [Array.isArray(x) ? x[index] : x.from + index * x.step, value]);

// The points in view, and one more on each side so that lines reach the edge.
function visible(points, [from, to]) {
  return points.slice(Math.max(points.findIndex(([x]) => x >= from) - 1, 0), points.findLastIndex(([x]) => x <= to) + 2);
}

function outline(points, style, frame) {
  const command = ([at, value], index) => {
    if (value === null) return "";
    const [x, y, floor] = [frame.x(at), frame.y(value), frame.y(0)].map((number) => number.toFixed(1));
    const [starts, ends] = [index - 1, index + 1].map((other) => (points[other]?.[1] ?? null) === null);
    if (style === "dots") return `M${x} ${y}h0`;
    if (style === "area") return `${starts ? `M${x} ${floor}` : ""}L${x} ${y}${ends ? `V${floor}` : ""}`;
    return starts ? `M${x} ${y}h0` : `L${x} ${y}`;
  };
  return points.map(command).join("");
}

class Chart {
  constructor(data, clock, svg, readout) {
    Object.assign(this, { data, clock, svg, readout, anchor: null, cursor: null });
    const lines = data.series.filter(({ style }) => style === "line" || style === "curve");
    for (const series of data.series) {
      const rank = lines.indexOf(series);
      series.colour = rank < 0 ? `var(--${series.style})` : `var(--colour-${rank % 6})`;
      series.width = series.style === "line" ? Math.min(1.2 + 1.5 * (lines.length - 1 - rank), 6) : 1.5;
    }
  }

  // A long page prepares a chart only when it is first seen or printed.
  prepare() {
    if (this.points) return;
    this.points = this.data.series.map(pointsOf);
    this.view = this.whole = extent(this.points.flat().map(([x]) => x));
    if (this.whole[0] === 0 && !this.data.across) this.view = this.whole = [this.whole[1] - 1, this.whole[1]];
    this.listen();
  }

  draw([outerWidth, outerHeight] = [this.svg.clientWidth, this.svg.clientHeight]) {
    // A hidden frame has no width, and the chart is drawn when it gets one.
    if (!(outerWidth > MARGIN.left + MARGIN.right)) return;
    this.prepare();
    const { svg, view } = this;
    const [width, height] = [outerWidth - MARGIN.left - MARGIN.right, outerHeight - MARGIN.top - MARGIN.bottom];
    const inView = this.points.filter((_, index) => !this.data.series[index].isOff).flat().filter(([x]) => x >= view[0] && x <= view[1]);
    const top = 1.04 * extent(inView.map(([, y]) => y))[1];
    const x = (value) => MARGIN.left + (width * (value - view[0])) / (view[1] - view[0]);
    this.frame = { width, height, top, x, y: (value) => MARGIN.top + height * (1 - value / top) };
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${outerWidth} ${outerHeight}`);
    Object.assign(svg.dataset, { view: view.join(" "), top });
    this.drawAxes();
    const clip = `view-box xywh(${MARGIN.left - 3}px ${MARGIN.top - 3}px ${width + 6}px ${height + 6}px)`;
    const plot = shape(svg, "g", { style: `clip-path: ${clip}`, fill: "none", "stroke-linejoin": "round", "stroke-linecap": "round" });
    this.data.series.forEach((series, index) => this.drawSeries(plot, series, visible(this.points[index], view)));
    this.mark = shape(svg, "rect", { class: "cursor", y: MARGIN.top, height, width: 0 });
  }

  drawAxes() {
    const { svg, frame, view, clock, data } = this;
    shape(svg, "text", { x: 0, y: 12 }, data.unit);
    for (const value of ticks(0, frame.top, 5)) {
      shape(svg, "path", { class: "grid", d: `M${MARGIN.left} ${frame.y(value)}h${frame.width}` });
      shape(svg, "text", { x: MARGIN.left - 8, y: frame.y(value) + 4, "text-anchor": "end" }, compact(value));
    }
    const label = (x, below, text) => shape(svg, "text", { x, y: frame.y(0) + below, "text-anchor": "middle" }, text);
    const short = (time) => clock.show(time).replace(/^\d+-(\S+) 00:00:00$/, "$1").replace(/^\S+ (\d+:\d+)(:00)?/, "$1");
    const count = frame.width / 70;
    for (const value of data.across ? ticks(...view, count) : timeTicks(view, count, clock)) {
      label(frame.x(value), 16, data.across ? compact(value) : short(value));
    }
    label(MARGIN.left + frame.width / 2, 34, data.across ?? `From ${clock.show(view[0]).slice(0, 10)}, ${clock.zone} time`);
  }

  drawSeries(plot, { name, style, colour, width, isOff }, points) {
    if (isOff) return;
    const path = (kind, paint) => shape(plot, "path", { d: outline(points, kind, this.frame), style: paint, "data-series": name });
    if (style === "area") path("area", `fill: ${colour}`);
    if (style === "line" || style === "curve") path("line", `stroke: ${colour}; stroke-width: ${width}`);
    if (style === "curve" || style === "alarms") path("dots", `stroke: ${colour}; stroke-width: 6`);
  }

  // Shows the values nearest to a position, and the stretch that is being chosen.
  point(position, pointer = position) {
    const { data, frame } = this;
    if (!frame) return;
    const nearest = (points) => points.reduce((best, point) => (Math.abs(point[0] - position) < Math.abs(best[0] - position) ? point : best), [Infinity]);
    const found = this.points.map(nearest);
    // Many points share a pixel, and it is the alarm among them that is being pointed at.
    const isAlarm = ([x], index) => data.series[index].style === "alarms" && !data.series[index].isOff && Math.abs(frame.x(x) - frame.x(position)) <= SNAP;
    const alarm = found.find(isAlarm);
    if (alarm && alarm[0] !== position) return this.point(alarm[0], position);
    const [at] = nearest(found);
    if (!isFinite(at)) return;
    const values = data.series.flatMap(({ name, isOff }, index) => (!isOff && found[index][0] === at && found[index][1] !== null ? `${name}: ${compact(found[index][1])}` : []));
    const where = data.across ? `${data.across}: ${compact(at)}` : this.clock.show(at).replace(/:00$/, "");
    this.readout.textContent = [where, ...values].join(" · ");
    const [from, to] = [this.anchor ?? at, this.anchor === null ? at : pointer].map(frame.x).sort((a, b) => a - b);
    this.mark.setAttribute("x", from - 1);
    this.mark.setAttribute("width", to - from + 2);
    this.cursor = pointer;
  }

  zoom(view) {
    const [from, to] = [Math.max(view[0], this.whole[0]), Math.min(view[1], this.whole[1])];
    if (to - from > (this.whole[1] - this.whole[0]) / 1e4) this.view = [from, to];
    this.draw();
    this.svg.dispatchEvent(new CustomEvent("zoomed", { detail: this.view[1] - this.view[0] < this.whole[1] - this.whole[0] }));
  }

  listen() {
    const { svg } = this;
    const span = () => this.view[1] - this.view[0];
    const within = (share) => this.view[0] + span() * Math.min(Math.max(share, 0), 1);
    const under = (event) => within((event.clientX - svg.getBoundingClientRect().left - MARGIN.left) / this.frame.width);
    svg.addEventListener("pointerdown", (event) => {
      if (event.isTrusted) svg.setPointerCapture(event.pointerId);
      this.anchor = under(event);
      this.point(this.anchor);
    });
    svg.addEventListener("pointermove", (event) => this.point(under(event)));
    // The browser cancels a touch that it takes for scrolling.
    svg.addEventListener("pointercancel", () => (this.anchor = null));
    svg.addEventListener("pointerup", (event) => {
      const chosen = [this.anchor ?? under(event), under(event)].sort((a, b) => a - b);
      this.anchor = null;
      if (this.frame.x(chosen[1]) - this.frame.x(chosen[0]) > 12) this.zoom(chosen);
    });
    svg.addEventListener("dblclick", () => this.zoom(this.whole));
    svg.addEventListener("keydown", (event) => {
      let at = this.cursor ?? within(0.5);
      const scale = (factor) => this.zoom(this.view.map((edge) => at + factor * (edge - at)));
      const move = (share) => (at = within((at - this.view[0]) / span() + share));
      const keys = { ArrowLeft: () => move(-0.01), ArrowRight: () => move(0.01), "+": () => scale(0.5), "-": () => scale(2), Escape: () => this.zoom(this.whole) };
      if (!keys[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      keys[event.key]();
      this.point(at);
    });
  }
}
