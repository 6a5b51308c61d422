// Users' text only ever becomes text nodes here, never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// A screen reader announces a live region again at each write, even of the same text.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function table(titles, rows) {
  const head = element("tr", {}, ...titles.map((title) => element("th", { scope: "col" }, title)));
  const body = rows.map(([name, ...cells]) =>
    element("tr", {}, element("th", { scope: "row" }, name), ...cells.map((cell) => element("td", {}, cell))));
  return element("table", {}, element("thead", {}, head), element("tbody", {}, ...body));
}

export function showNotes(list, notes) {
  const pairs = Object.entries(notes).map(([topic, text]) => [element("dt", {}, topic), element("dd", {}, text)]);
  list.replaceChildren(...pairs.flat());
}

export function number(value, digits = 4) {
  if (value == null) return "–";
  const small = value !== 0 && Math.abs(value) < 1e-4;
  return small ? value.toExponential(digits - 2) : value.toLocaleString("en", { maximumSignificantDigits: digits });
}

// With as many digits as it takes to tell the ends apart.
export function range(low, high) {
  const digits = Math.min(Math.max(1 - Math.floor(Math.log10(high - low || 1)), 0), 12);
  const shown = (value) => value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return `${shown(low)} to ${shown(high)}`;
}

export const percent = (share, digits = 1) => (share == null ? "–" : `${(100 * share).toFixed(digits)}%`);
export const count = (value) => value.toLocaleString("en");
