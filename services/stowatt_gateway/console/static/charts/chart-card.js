// The charts of a site, a group or the fleet, for the dates that the user picks.

import { get, query } from "../api.js";
import { h, update } from "../dom.js";
import { saveCsv } from "../files.js";
import * as format from "../format.js";
import { poll } from "../live.js";
import { session } from "../session.js";
import { button, card, empty } from "../widgets.js";
import { plain } from "../words.js";
import { timeChart } from "./time-chart.js";
import { dailyView } from "./views.js";

/** By name, the days up to today. "Now" is the gateway's own choice, around the present. */
const SPANS = { Now: 0, Week: 7, Month: 30, Year: 365 };
const SPAN_SECONDS = 300; // A span of days changes slowly, and may be costly to add up.

/** `viewOf` turns the answer of `address`/chart into a view. `name` begins the exports' names. */
export function chartCard(signal, { address, name, zone, viewOf, opening = "Now", seconds = 60 }) {
  const [power, daily] = [timeChart(signal, "Power"), timeChart(signal, "Daily figures")];
  const [remark, sums] = [h("div"), h("span.muted", "Loading…")];
  let [reading, shown] = [new AbortController(), null];
  const dates = datePicker(zone, opening, () => {
    reading.abort();
    update(sums, "Loading…");
    again();
  });
  const again = poll(signal, () => (dates.isNow() ? seconds : SPAN_SECONDS), load);

  async function orRefusal(part, asked) {
    try {
      return await get(
        `${address}/${part}${query(asked)}`,
        AbortSignal.any([signal, reading.signal]),
      );
    } catch (error) {
      if (![404, 422].includes(error.status)) throw error;
      return { refusal: plain(error.message) };
    }
  }

  async function load() {
    reading = new AbortController();
    const span = dates.span();
    const days = { from: span.first, to: format.addDays(span.last, 1) };
    const [from, to] = [days.from, days.to].map((day) => format.midnight(day, zone()));
    const times = dates.isNow() ? {} : { from, to };
    const [chart, ledger] = await Promise.all([
      orRefusal("chart", times),
      orRefusal("ledger", days),
    ]);
    reading.signal.throwIfAborted();
    shown = { chart, ledger, times, file: `${name}-${span.first}-to-${span.last}` };
    const { refusal } = chart;
    const hasDays = ledger.days?.length && (refusal || (times.from && span.first < span.last));
    power.show(refusal ? null : viewOf(chart));
    daily.show(hasDays ? dailyView(ledger.days, span) : null);
    update(remark, refusal && (hasDays ? h("p.remark", refusal) : empty(refusal)));
    update(sums, hasDays ? totalsOf(ledger) : null);
  }

  async function exportIntervals() {
    const { chart, times, file } = shown;
    if (chart.refusal) throw new Error(chart.refusal);
    // A long span is charted in coarse steps, but a site has every interval to give.
    const isSite = address.startsWith("sites/") && times.from;
    saveCsv(file, isSite ? (await get(`${address}/load${query(times)}`)).intervals : rowsOf(chart));
  }
  const exportDays = () => saveCsv(`${shown.file}-days`, shown.ledger.days ?? []);
  const exports = h(
    "div.controls",
    button("Export intervals", exportIntervals, ".small"),
    button("Export days", exportDays, ".small"),
  );
  const body = [remark, power.element, daily.element, h("div.card-foot", sums, exports)];
  return card("Power and savings", body, dates.element);
}

function totalsOf({ totals }) {
  const savings = Object.entries(totals).map(([code, { saving }]) => format.money(saving, code));
  return ["Saved in these days: ", h("strong", savings.join(" and "))];
}

function rowsOf(chart) {
  const columns = Object.entries(chart).filter(([, values]) => Array.isArray(values));
  return chart.load_kw.map((_, step) => ({
    start: new Date(Date.parse(chart.start) + step * chart.minutes * 6e4).toISOString(),
    minutes: chart.minutes,
    ...Object.fromEntries(columns.map(([column, values]) => [column, values[step]])),
  }));
}

/** `span` gives the first and the last local day. */
function datePicker(zone, opening, changed) {
  let chosen = opening;
  let own;
  const limits = { type: "date", min: "1990-01-01", max: "2199-12-30", onchange: takeDates };
  const [first, last] = ["First day", "Last day"].map((label) =>
    h("input.search", { ...limits, "aria-label": label }),
  );
  const buttons = Object.keys(SPANS).map((name) =>
    h("button.small", { type: "button", onclick: () => choose(name) }, name),
  );

  function span() {
    if (!chosen) return own;
    const today = format.localDate(session.calendar.now, zone());
    return { first: format.addDays(today, 1 - (SPANS[chosen] || 2)), last: today };
  }
  function mark() {
    for (const one of buttons) one.ariaPressed = one.textContent === chosen;
    if (chosen) [first.value, last.value] = Object.values(span());
  }
  function choose(name) {
    chosen = name;
    mark();
    changed();
  }
  function takeDates({ target }) {
    if (![first, last].every((one) => one.value && one.validity.valid)) return;
    if (first.value > last.value) (target === first ? last : first).value = target.value;
    own = { first: first.value, last: last.value };
    choose(null);
  }
  mark();
  const element = [h("div.segments", buttons), h("div.dates", first, h("span.muted", "to"), last)];
  return { element, span, isNow: () => chosen === "Now" };
}
