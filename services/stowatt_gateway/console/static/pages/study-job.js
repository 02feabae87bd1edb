// One job of a study: its progress, and then its result.

import { get, path, send } from "../api.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { poll } from "../live.js";
import { action, card, empty, gauge, remarks, table } from "../widgets.js";
import { plain } from "../words.js";

export const JOB_TITLES = { comparison: "Strategies", sizing: "Sizes" };
const MOST_SIZES = 8;

export function jobCard(signal, id) {
  const [title, body] = [h("span", "Study"), h("div")];
  const ended = new AbortController();
  poll(AbortSignal.any([signal, ended.signal]), 0.5, async () => {
    const job = await get(path`jobs/${id}`, signal).catch((error) => {
      if (![404, 422].includes(error.status)) throw error;
      return { state: "failed", finished: true, error: error.message };
    });
    if (job.kind) update(title, `${JOB_TITLES[job.kind]} for ${job.site}`);
    update(body, job.finished ? outcome(job) : progress(job));
    if (job.finished) ended.abort();
  });
  return card(title, body);
}

function progress(job) {
  return h(
    "div.item",
    h("progress", { value: job.progress, "aria-label": "Progress" }),
    h(
      "div.row",
      h(
        "span.muted",
        job.state === "queued" ? "Waiting for its turn" : `${format.percent(job.progress)} done`,
      ),
      action("Cancel", () => send("POST", path`jobs/${job.id}/cancel`), ".small"),
    ),
  );
}

function outcome({ state, kind, result, error, notes }) {
  if (state === "cancelled") return empty("It was cancelled.");
  if (state !== "done") return h("div.item", h("p.refusal", { role: "alert" }, plain(error)));
  const warnings = result.warnings ?? [];
  const said = [...notes, ...(result.assumptions ?? []), ...result.notes].filter(
    (remark) => !warnings.includes(remark),
  );
  return [
    warnings.length > 0 && remarks(warnings),
    kind === "sizing" ? sizes(result) : strategies(result),
    said.length > 0 && remarks(said),
  ];
}

/** A figure beside a bar that compares it with the greatest of its column. */
function ranked(label, rows, name, text) {
  const most = Math.max(...rows.map((row) => Math.abs(row[name]))) || 1;
  const bar = (value) => gauge(label, Math.abs(value) / most, value < 0 ? "bad" : "good");
  return [label, (row) => h("span.ranked", bar(row[name]), h("strong", text(row[name]))), ".num"];
}

function strategies(result) {
  const money = (value) => format.money(value, result.currency);
  const rows = result.strategies.toSorted((one, other) => other.saving - one.saving);
  const days = format.number((Date.parse(result.end) - Date.parse(result.start)) / 864e5, 1);
  const columns = [
    ["Strategy", (row) => row.name],
    ranked("Saving", rows, "saving", money),
    ["Of perfect", (row) => format.percent(row.share_of_perfect), ".num.wide"],
    ["Peak", (row) => format.kw(row.peak_kw), ".num.wide"],
    ["Cycles", (row) => format.number(row.cycles, 1), ".num.wide"],
    ["Payback", (row) => format.years(row.payback_years), ".num"],
  ];
  const summary =
    `Over ${days} days the bill without a battery is ${money(rows[0].baseline_cost)}, with a peak of ` +
    `${format.kw(result.baseline_peak_kw)}. Perfect foresight would save ${money(result.perfect_saving)}.`;
  return [h("p.verdict", summary), table("Strategies compared", columns, rows)];
}

function sizes(result) {
  const money = (value) => format.roundMoney(value, result.currency);
  const rows = spread(result.candidates);
  const columns = [
    ["Size", (row) => `${format.kwh(row.capacity_kwh)}, ${format.kw(row.power_kw)}`],
    ranked("Net present value", rows, "npv", money),
    ["Investment", (row) => money(row.investment), ".num.wide"],
    ["Saving a year", (row) => money(row.yearly_bill_saving), ".num.wide"],
    ["Life", (row) => format.years(row.expected_life_years), ".num.wide"],
  ];
  return [
    h("p.verdict", plain(result.verdict)),
    result.perfect_economics &&
      h("p.verdict", `Perfect foresight would gain ${money(result.perfect_economics.npv)}.`),
    rows.length > 0 && table("Sizes compared", columns, rows),
  ];
}

/** The search tries many sizes that are nearly alike. Keep the best of each doubling of capacity. */
function spread(candidates) {
  const best = new Map();
  for (const candidate of candidates.toSorted((one, other) => other.npv - one.npv)) {
    const octave = Math.round(Math.log2(candidate.capacity_kwh));
    if (!best.has(octave) && best.size < MOST_SIZES) best.set(octave, candidate);
  }
  return [...best.values()].sort((one, other) => one.capacity_kwh - other.capacity_kwh);
}
