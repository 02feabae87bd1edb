// The fleet's statement for a month, and each site's part in it.

import { get, path } from "../api.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { pager } from "../lists.js";
import { poll } from "../live.js";
import { session } from "../session.js";
import * as parts from "../statement-parts.js";
import { card, empty, heading, orNothing, remarks, table } from "../widgets.js";

const PAGE = 25;
const MOST_SITES = 2000; // Drawing up more takes too long to do unasked.

export async function statementsPage(signal, opening) {
  const { sites } = await get("fleet", signal);
  const [bill, rows] = [h("div"), h("div")];
  const picker = parts.monthPicker("statements", session.calendar.timezone, opening, () => again());
  const pages = pager("statements", showSites);
  const sitesCard = card("By site", rows, pages.element);
  let statement = null;

  function showSites() {
    sitesCard.hidden = !statement;
    update(
      rows,
      table("Statements by site", COLUMNS, pages.slice(statement?.statements ?? [], PAGE)),
    );
  }
  const again = poll(signal, 60, async () => {
    const month = picker.month();
    if (sites > MOST_SITES) return update(bill, tooMany(month, sites));
    const drawn = await get(`fleet/statements/${month}`, signal).catch(orNothing);
    if (month !== picker.month()) return;
    const isNew = drawn?.month !== statement?.month;
    statement = drawn;
    update(bill, drawn ? totalsView(drawn) : empty("Nothing is settled in this month."));
    if (isNew) pages.restart();
    else showSites();
  });
  showSites();
  return [
    heading("Statements", "Each month's bills with and without the batteries."),
    card("Whole fleet", bill, picker.element),
    sitesCard,
  ];
}

const money = (figure) => (row) => format.money(row[figure], row.currency);
const COLUMNS = [
  ["Site", ({ site, month }) => h("a", { href: path`#/sites/${site}/statements/${month}` }, site)],
  ["State", parts.stateBadge, ".wide"],
  [
    "Measured",
    ({ coverage: all }) => format.percent(all.measured / (all.intervals - all.to_come || 1)),
    ".num.wide",
  ],
  ["Without battery", money("baseline_cost"), ".num.wide"],
  ["Amount due", money("amount_due"), ".num"],
  ["Saving", money("saving"), ".num"],
];

function head(words, month, mayClose) {
  const hasEnded = month < session.calendar.today.slice(0, 7);
  const buttons = parts.statementButtons("fleet", "fleet", month, mayClose && hasEnded);
  return h("div.item.row", h("span", words), h("div.controls", buttons));
}

const tooMany = (month, sites) => [
  head(format.count(sites, "site"), month, true),
  empty("So many statements take a while to draw up. Download them, or open a site's own."),
];

function totalsView({ month, totals, coverage, statements, sites_without_ledger: absent }) {
  const open = statements.filter(({ closed }) => !closed).length;
  const said = [parts.coverageInWords(coverage)];
  if (absent.length)
    said.push(`Left out, with nothing settled: ${format.count(absent.length, "site")}.`);
  const state = open ? `${format.number(open)} still open` : "all closed";
  return [
    head(`${format.count(statements.length, "statement")}, ${state}`, month, open > 0),
    Object.values(totals).map(parts.billTable),
    remarks(said),
  ];
}
