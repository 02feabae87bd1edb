import { get, query, request } from "../api.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { poll } from "../live.js";
import { session } from "../session.js";
import { badge, card, empty, table, toast } from "../widgets.js";

const cost = (name) => (row) => format.money(row[name], row.currency);

const COLUMNS = [
  ["Day", (row) => (row.day ? [format.day(row.day), " ", caveat(row)] : h("strong", "Total"))],
  ["Without battery", cost("baseline_cost"), ".num"],
  ["Energy", cost("energy_cost"), ".num.wide"],
  ["Demand", cost("demand_cost"), ".num.wide"],
  ["Fixed", cost("fixed_cost"), ".num.wide"],
  ["Wear", cost("wear_cost"), ".num.wide"],
  ["With battery", cost("total_cost"), ".num"],
  ["Saving", (row) => h("strong", cost("saving")(row)), ".num"],
  ["Still stored", (row) => (row.day ? format.kwh(row.stored_kwh) : ""), ".num.wide"],
  ["Discharged", (row) => format.kwh(row.discharged_kwh), ".num.wide"],
];

function caveat(day) {
  if (day.settled_intervals < day.intervals) {
    return badge("plain", `${Math.floor((100 * day.settled_intervals) / day.intervals)}% settled`);
  }
  return day.estimated_intervals + day.estimated_prices > 0 && badge("warn", "Estimated in part");
}

/** One calendar month at a time, since a month's days add up to its bill. */
export function ledgerCard(signal, address, site) {
  const [rows, title] = [h("div"), h("span.muted")];
  let monthsBack = 0;
  let month;
  const statement = h("button.small", { hidden: true, onclick: download }, "Statement");
  const later = turn("Next", -1);
  const again = poll(signal, 5, async () => {
    const [{ now }, { timezone }] = [session.calendar, site()];
    const [from, to] = [0, 1].map((step) => format.firstOfMonth(now, timezone, step - monthsBack));
    const asked = get(`${address}/ledger${query({ from, to })}`, signal);
    const { days, totals } = await asked.catch((error) => {
      if (error.status !== 404) throw error;
      return { days: [], totals: {} };
    });
    month = from.slice(0, 7);
    statement.hidden = !days.length;
    const sums = Object.entries(totals).map(([currency, total]) => ({ ...total, currency }));
    update(title, format.month(from));
    later.ariaDisabled = monthsBack === 0;
    update(
      rows,
      days.length
        ? table("Ledger", COLUMNS, [...days.toReversed(), ...sums])
        : empty("Nothing is settled in this month."),
    );
  });

  function turn(text, months) {
    function onclick() {
      monthsBack = Math.max(monthsBack + months, 0);
      again();
    }
    return h("button.small", { "aria-label": `${text} month`, onclick }, text);
  }

  async function download() {
    try {
      const page = await request("GET", `${address}/statements/${month}?format=html`);
      const href = URL.createObjectURL(await page.blob());
      h("a", { href, download: `${site().id}-${month}.html` }).click();
      URL.revokeObjectURL(href);
    } catch (error) {
      toast(error.message);
    }
  }
  return card("Ledger", rows, h("div.controls", title, statement, turn("Previous", +1), later));
}
