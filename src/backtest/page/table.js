const LONGEST_UNBROKEN = 24;
const FEWEST_TO_FILTER = 15;
const VERDICTS = ["adopt", "keep", "unknown"];

function add(parent, tag, text, className) {
  const element = Object.assign(document.createElement(tag), { textContent: text ?? "" });
  if (className) element.className = className;
  return parent.appendChild(element);
}

// Numbers sort with the largest first, the second of "now → then" breaks ties, and "-" comes last either way.
function sortRows(table, heading) {
  const cell = (body) => body.rows[0].cells[heading.cellIndex].textContent;
  const rows = [...table.tBodies].map((body) => ({ body, text: cell(body), numbers: cell(body).split("→").map(parseFloat) }));
  const numeric = rows.every(({ text, numbers }) => text === "-" || !isNaN(numbers[0]));
  const before = heading.getAttribute("aria-sort");
  const rising = before ? before === "descending" : !numeric;
  const { compare } = new Intl.Collator("en", { numeric: true });
  const order = (a, b) => (numeric ? a.numbers[0] - b.numbers[0] || a.numbers.at(-1) - b.numbers.at(-1) || 0 : compare(a.text, b.text));
  rows.sort((a, b) => (a.text === "-") - (b.text === "-") || (rising ? order(a, b) : order(b, a)));
  table.append(...rows.map(({ body }) => body));
  for (const other of table.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
}

// A row must have every word. One that is a verdict is looked for in that column alone, since reasons use such words too.
function filterRows(bodies, verdictColumn, text, count) {
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  const cells = (body) => [...body.querySelectorAll("td")].map((cell) => cell.textContent.toLowerCase());
  const has = (all, word) => (verdictColumn >= 0 && VERDICTS.includes(word) ? all[verdictColumn] === word : all.some((cell) => cell.includes(word)));
  for (const body of bodies) {
    const all = cells(body);
    body.hidden = !words.every((word) => has(all, word));
    body.dispatchEvent(new Event("filtered"));
  }
  const shown = bodies.filter((body) => !body.hidden).length;
  count.textContent = words.length === 0 ? "" : shown === 0 ? " No row matches." : ` ${shown} of ${bodies.length} rows`;
}

// A row and its remark share a body, so that they are sorted, hidden and printed together. Returns the bodies.
function addTable({ title, headings, rows, remarks }) {
  if (title) add(document.body, "h2", title);
  const filter = rows.length >= FEWEST_TO_FILTER ? add(document.body, "input") : null;
  const table = add(document.body, "table");
  const top = add(add(table, "thead"), "tr");
  for (const text of headings) {
    const heading = add(top, "th");
    // Chromium repeats a table's head on each printed page only if it holds no button.
    add(heading, "button", text);
    heading.dataset.text = text;
    heading.addEventListener("click", () => sortRows(table, heading));
  }
  const bodies = rows.map((cells, index) => {
    const body = add(table, "tbody");
    const row = add(body, "tr");
    cells.forEach((text, column) => (add(row, "td", text, text.length > LONGEST_UNBROKEN ? "prose" : "").dataset.heading = headings[column]));
    if (remarks[index]) add(add(body, "tr"), "td", remarks[index], "remark").colSpan = headings.length;
    return body;
  });
  if (filter) {
    Object.assign(filter, { type: "search", placeholder: "Filter by name, verdict or reason", ariaLabel: "Filter the table" });
    const count = add(document.body, "span", "", "hint");
    filter.after(count);
    filter.addEventListener("input", () => filterRows(bodies, headings.indexOf("Verdict"), filter.value, count));
  }
  return bodies;
}
