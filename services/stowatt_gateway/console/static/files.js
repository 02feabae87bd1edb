// Hand the user a file.

import { request } from "./api.js";
import { h } from "./dom.js";

function save(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}

export const download = async (name, address) =>
  save(name, await (await request("GET", address)).blob());

/** The columns are the first row's fields. What is missing is an empty cell. */
export function saveCsv(name, rows) {
  if (!rows.length) throw new Error("There is nothing to export.");
  const columns = Object.keys(rows[0]);
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))];
  const text = lines.map((line) => `${line.map(cell).join(",")}\r\n`).join("");
  save(`${name}.csv`, new Blob(["\ufeff", text], { type: "text/csv" })); // Excel needs the mark.
}

function cell(value) {
  if (Array.isArray(value)) return cell(value.join(", "));
  if (typeof value !== "string") return value ?? "";
  const text = value.replace(/^[=+\-@]/, "'$&"); // Or a spreadsheet would run it as a formula.
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
