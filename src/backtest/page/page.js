const page = JSON.parse(document.getElementById("data").textContent);
const CHARTS_DRAWN_AT_ONCE = 4;
const BAR_COLOURS = ["--colour-0", "--colour-1", "--area"].map((name) => `var(${name})`);
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 }).format;
const sum = (amounts) => amounts.reduce((total, amount) => total + amount, 0);

// With `redraw`, each entry switches its series off and on.
function addLegend(parent, entries, redraw) {
  const legend = add(parent, "div", "", "legend");
  for (const entry of entries) {
    const key = add(legend, redraw ? "button" : "span", entry.name);
    key.style.setProperty("--colour", entry.colour);
    if (!redraw) continue;
    key.ariaPressed = true;
    key.addEventListener("click", () => ((key.ariaPressed = Boolean(entry.isOff)), (entry.isOff = !entry.isOff), redraw()));
  }
}

function addBars({ title, parts, rows }) {
  const longest = Math.max(...rows.map(([, amounts]) => sum(amounts)));
  if (!(longest > 0)) return;
  add(document.body, "h2", title);
  const name = (part, index) => (rows.length === 1 ? `${part}: ${whole(rows[0][1][index])}` : part);
  addLegend(document.body, parts.map((part, index) => ({ name: name(part, index), colour: BAR_COLOURS[index] })));
  const bars = add(document.body, "div", "", "bars");
  for (const [label, amounts] of rows) {
    add(bars, "div", label);
    const words = amounts.map((amount, index) => `${parts[index]}: ${whole(amount)}`).join(", ");
    const bar = Object.assign(add(bars, "div", "", "bar"), { role: "img", ariaLabel: words, title: words });
    amounts.forEach((amount, index) => (add(bar, "span").style.cssText = `--colour: ${BAR_COLOURS[index]}; width: ${(100 * amount) / longest}%`));
    add(bars, "div", whole(sum(amounts)), "amount");
  }
}

// `body` is the row of the table that the chart belongs to, if any.
function addChart(data, index, clock, body) {
  const section = add(document.body, "section", "", "chart");
  Object.assign(add(section, "h2", data.title), { id: `chart-${index}`, tabIndex: -1 });
  if (data.caption) add(section, "p", data.caption, "hint");
  const svg = document.createElementNS(SVG, "svg");
  for (const [name, value] of Object.entries({ tabindex: 0, role: "img", "aria-label": `A chart of ${data.title}` })) svg.setAttribute(name, value);
  const chart = new Chart(data, clock, svg, document.createElement("output"));
  addLegend(section, data.series, () => chart.draw());
  section.append(svg, chart.readout);
  const links = add(section, "nav");
  const reset = Object.assign(add(links, "button", "Show all"), { hidden: true });
  reset.addEventListener("click", () => (chart.zoom(chart.whole), svg.focus()));
  svg.addEventListener("zoomed", ({ detail }) => (reset.hidden = !detail));
  if (body) {
    const cell = body.rows[0].cells[0];
    cell.replaceChildren(Object.assign(document.createElement("a"), { textContent: cell.textContent, id: `row-${index}`, href: `#chart-${index}` }));
    const back = Object.assign(add(links, "a", "Back to its row"), { href: `#row-${index}` });
    body.addEventListener("filtered", () => (section.hidden = body.hidden));
  }
  return chart;
}

// Only what is near the view is drawn, so that a thousand charts open as quickly as ten.
function keepDrawn(charts) {
  const [byElement, near] = [new Map(charts.map((chart) => [chart.svg, chart])), new Set(charts.slice(0, CHARTS_DRAWN_AT_ONCE))];
  const redraw = () => near.forEach((chart) => chart.draw());
  const follow = ({ target, isIntersecting }) => {
    if (!isIntersecting) return near.delete(byElement.get(target));
    near.add(byElement.get(target));
    byElement.get(target).draw();
  };
  const observer = new IntersectionObserver((entries) => entries.forEach(follow), { rootMargin: "600px" });
  charts.forEach((chart) => observer.observe(chart.svg));
  new ResizeObserver(redraw).observe(document.documentElement);
  addEventListener("afterprint", redraw);
  addEventListener("beforeprint", () => charts.forEach((chart) => chart.draw(PRINTED_SIZE)));
  redraw();
}

document.title = page.title;
add(document.body, "h1", page.title);
add(document.body, "p", page.facts.join(" · "), "hint");
const totals = add(document.body, "div", "", "totals");
for (const [figure, words] of page.totals) {
  const total = add(totals, "div");
  add(total, "b", figure);
  total.append(words);
}
add(document.body, "p", page.lead, "lead");
page.bars.forEach(addBars);
const notes = add(document.body, "ul");
page.notes.forEach((note) => add(notes, "li", note));
add(notes, "li", "A heading sorts its table. A legend switches a line off. Point at a chart for its values, and drag across it to zoom in; the keys ←, →, +, - and Escape do the same.", "usage");
const bodies = page.tables.map(addTable).at(-1);
const clock = clockOf(page.zone);
keepDrawn(page.charts.map((chart, index) => addChart(chart, index, clock, bodies[chart.row])));
