// A site's statement for a month, and the ledger's days that it adds up.

import { get, query } from "../api.js";
import { h, update } from "../dom.js";
import { saveCsv } from "../files.js";
import * as format from "../format.js";
import { poll } from "../live.js";
import { session } from "../session.js";
import * as parts from "../statement-parts.js";
import { badge, button, card, empty, orNothing, remarks, table } from "../widgets.js";

const cost = (name) => (row) => format.money(row[name], row.currency);

const COLUMNS = [
  ["Day", (row) => [format.day(row.day), " ", caveat(row)]],
  ["Without battery", cost("baseline_cost"), ".num"],
  ["Energy", cost("energy_cost"), ".num.wide"],
  ["Demand", cost("demand_cost"), ".num.wide"],
  ["Fixed", cost("fixed_cost"), ".num.wide"],
  ["Wear", cost("wear_cost"), ".num.wide"],
  ["With battery", cost("total_cost"), ".num"],
  ["Saving", (row) => h("strong", cost("saving")(row)), ".num"],
  ["Still stored", (row) => format.kwh(row.stored_kwh), ".num.wide"],
  ["Discharged", (row) => format.kwh(row.discharged_kwh), ".num.wide"],
];

function caveat(day) {
  if (day.settled_intervals < day.intervals) {
    return badge("plain", `${Math.floor((100 * day.settled_intervals) / day.intervals)}% settled`);
  }
  return day.estimated_intervals + day.estimated_prices > 0 && badge("warn", "Estimated in part");
}

export function statementsTab(signal, { address, site }, opening) {
  const [bill, rows] = [h("div"), h("div")];
  const picker = parts.monthPicker(`${address}/statements`, site().timezone, opening, () =>
    again(),
  );
  const ledgerCard = card(
    "Ledger",
    rows,
    button("Export days", () => saveCsv(file(), days), ".small"),
  );
  const file = () => `${site().id}-${picker.month()}-days`;
  let days = [];
  ledgerCard.hidden = true;

  const again = poll(signal, 10, async () => {
    const month = picker.month();
    const statement = await get(`${address}/statements/${month}`, signal).catch(orNothing);
    const span = statement && query({ from: statement.first_day, to: statement.end_day });
    const ledger = span && (await get(`${address}/ledger${span}`, signal).catch(orNothing));
    if (month !== picker.month()) return;
    days = ledger?.days ?? [];
    ledgerCard.hidden = !days.length;
    update(rows, table("Ledger", COLUMNS, days.toReversed()));
    update(
      bill,
      statement
        ? statementView(statement, address, site())
        : empty("Nothing is settled in this month."),
    );
  });
  return [card("Statement", bill, picker.element), ledgerCard];
}

function statementView(statement, address, { id, timezone }) {
  const { month, first_day: first, end_day: end, closed, corrected_by: change } = statement;
  const span = [first, format.addDays(end, -1)].map((day) => format.fullDate(day, "UTC"));
  const hasEnded = end <= format.localDate(session.calendar.now, timezone);
  const said = [
    parts.coverageInWords(statement.coverage),
    `The peak was ${format.kw(statement.peak_kw)}, and would have been ${format.kw(statement.baseline_peak_kw)} without the battery.`,
    ...statement.notes,
    change &&
      `Since it was closed, the bill has changed by ${format.money(change.bill, change.currency)}. A later statement settles that.`,
  ];
  return [
    h(
      "div.item.row",
      h("span.spaced", parts.stateBadge(statement), span.join(" to ")),
      h("div.controls", parts.statementButtons(address, id, month, hasEnded && !closed)),
    ),
    parts.billTable(statement),
    remarks(said.filter(Boolean)),
  ];
}
