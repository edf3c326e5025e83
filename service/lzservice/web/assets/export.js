// A stream's whole history as a CSV file.

import { get } from "./api.js";
import { el } from "./dom.js";

/** A spreadsheet would take text that starts like a formula for one, so that gets an apostrophe. */
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^\s*[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Download it. A column is [heading, function of an enclosure]; `more` follow those of every stream. */
export async function exportHistory(path, live, more, signal) {
  const listed = (names, field) => names.map((name, i) => [name, (point) => (point[field]?.length === names.length ? point[field][i] : null)]);
  const columns = [
    ...["k", "time", "status", "health"].map((field) => [field, (point) => point[field]]),
    ...listed(live.inputs, "u"),
    ...listed(live.outputs, "y"),
    ...more,
  ];
  const line = (values) => `${values.map(cell).join(",")}\r\n`;
  const lines = [line(columns.map(([name]) => name))];
  for (let from = 0; from != null; ) {
    const page = await get(`${path}/history?samples=true&from=${from}`, signal);
    lines.push(...page.enclosures.map((point) => line(columns.map(([, of]) => of(point)))));
    from = page.next;
  }
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
  el("a", { href, download: `${live.id}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
