// Tables that sort and download. Text only ever enters the page as text nodes.

const byId = (id) => document.getElementById(id);
const collator = new Intl.Collator("en", { numeric: true });

function element(tag, attributes = {}, ...children) {
  return withContent(document.createElement(tag), attributes, children);
}

function withContent(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

// Sort by numbers or text, with blanks last in either direction.
function sorted(items, key, direction) {
  const isBlank = (value) => value === "" || Number.isNaN(value);
  const compare = (a, b) => (typeof a === "number" ? a - b : collator.compare(a, b));
  const keyed = items.map((item) => [key(item), item]);
  keyed.sort(([a], [b]) =>
    isBlank(a) || isBlank(b) ? isBlank(a) - isBlank(b) : direction * compare(a, b));
  return keyed.map(([, item]) => item);
}

// Turn a row of headings into buttons that call sort(column, direction).
function sortOnClick(headings, sort) {
  headings.forEach((heading, column) => {
    const button = element("button", {}, heading.textContent);
    // Browsers do not repeat a button on each printed page, so paper gets the plain words.
    heading.replaceChildren(button, element("span", { class: "on-paper" }, heading.textContent));
    button.onclick = () => {
      const first = heading.classList.contains("number") ? "descending" : "ascending";
      const opposite = { ascending: "descending", descending: "ascending" };
      const order = opposite[heading.getAttribute("aria-sort")] ?? first;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", order);
      sort(column, order === "ascending" ? 1 : -1);
    };
  });
}

// Text that a spreadsheet would turn into another number or a date: 01001, 1E5, 5-14, or 16 digits.
const FRAGILE = /^(0\d+|\d{16,}|\d+[-/eE]\d+)$/;

// Save rows, the first of which is the header, as a CSV file. A column with any FRAGILE text is
// written as ="01001", which spreadsheets show as it stands.
function download(name, rows) {
  const isGuarded = rows[0].map((_, k) => rows.some((row) => typeof row[k] === "string" && FRAGILE.test(row[k])));
  const cell = (value, isCode) => {
    if (typeof value === "number") return Number.isNaN(value) ? "" : value;
    if (isCode && /^\w[\w/+-]*$/.test(value)) return `"=""${value}"""`;
    const isFormula = /^[ \n]*[=+\-@\t\r]/.test(value); // a spreadsheet would run it
    return `"${isFormula ? "'" : ""}${value.replaceAll('"', '""')}"`;
  };
  const text = rows.map((row, r) => row.map((value, k) => cell(value, r && isGuarded[k])).join(",") + "\r\n").join("");
  const file = new Blob(["\ufeff", text], { type: "text/csv" }); // the mark tells Excel it is UTF-8
  element("a", { href: URL.createObjectURL(file), download: name }).click();
}

// Make a section's table sort on a click on a heading, and add a button that downloads it.
function makeSortable(section) {
  const headings = [...section.querySelectorAll("thead th")];
  const body = section.querySelector("tbody");
  const text = (row, column) => row.cells[column].textContent;
  const isNumeric = headings.map((heading) => heading.classList.contains("number"));
  const value = (row, column) =>
    isNumeric[column] ? parseFloat(text(row, column).replaceAll(",", "")) : text(row, column);
  sortOnClick(headings, (column, direction) =>
    body.append(...sorted([...body.rows], (row) => value(row, column), direction)));
  const button = section.appendChild(element("button", {}, "Download these rows (CSV)"));
  button.onclick = () => download("table.csv", [
    headings.map((heading) => heading.firstChild.textContent),
    ...[...body.rows].map((row) => headings.map((_, column) => value(row, column))),
  ]);
}

document.body.classList.add("live");
document.querySelectorAll(".listing").forEach(makeSortable);
