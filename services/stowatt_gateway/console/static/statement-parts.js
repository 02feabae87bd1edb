// What the statements of a site and of the fleet share.

import { send } from "./api.js";
import { h } from "./dom.js";
import { download } from "./files.js";
import * as format from "./format.js";
import { dialog } from "./forms.js";
import { session } from "./session.js";
import { action, badge, button, filter, table } from "./widgets.js";

const MONTHS_BACK = 120;

/** The chosen month is kept in the page's address, after `page`. */
export function monthPicker(page, zone, opening, changed) {
  const latest = format.localDate(session.calendar.now, zone).slice(0, 7);
  const months = Array.from({ length: MONTHS_BACK }, (_, back) => format.addMonths(latest, -back));
  const names = Object.fromEntries(months.map((month) => [month, format.month(month)]));
  const select = filter("Month", names, () => turn(0), months.includes(opening) ? opening : latest);
  function turn(back) {
    select.value = months[select.selectedIndex + back] ?? select.value;
    next.ariaDisabled = select.value === latest;
    history.replaceState(null, "", `#/${page}/${select.value}`);
    changed();
  }
  const step = (text, back, more) =>
    h("button.small", { "aria-label": `${text} month`, onclick: () => turn(back), ...more }, text);
  const next = step("Next", -1, { "aria-disabled": String(select.value === latest) });
  return {
    element: h("div.controls", step("Previous", 1), select, next),
    month: () => select.value,
  };
}

export const stateBadge = ({ closed }) =>
  closed ? badge("good", "Closed") : badge("plain", "Open");

/** `owner` is the address of a site or of the fleet. */
export function statementButtons(owner, name, month, mayClose) {
  const address = `${owner}/statements/${month}`;
  const file = (label, kind) =>
    button(
      label,
      () => download(`${name}-${month}.${kind}`, `${address}?format=${kind}`),
      ".small",
    );
  async function submit() {
    await send("POST", `${address}/close`);
    return `${format.month(month)} is closed.`;
  }
  const whose = owner === "fleet" ? "every site" : name;
  const confirm = () =>
    dialog(
      {
        title: `Close ${format.month(month)} for ${whose}?`,
        confirm: "Close month",
        grave: true,
        submit,
      },
      h(
        "p",
        "A closed statement never changes. A later correction is settled on the next open one.",
      ),
    );
  return [
    file("Download CSV", "csv"),
    file("Download to print", "html"),
    mayClose && action("Close month", confirm, ".small"),
  ];
}

/** Each line of the bill without the battery and with it, and what follows from them. */
export function billTable(amounts) {
  const { currency, lines, adjustments = [] } = amounts;
  const both = (name, without, cost, isSum) => ({
    name,
    without,
    cost,
    saving: without - cost,
    isSum,
  });
  const rows = [
    ...lines.map((line) => both(format.sentence(line.name), line.baseline_cost, line.cost)),
    both("Bill", amounts.baseline_cost, amounts.bill, true),
    ...adjustments.map((one) => ({
      name: `Correction to ${format.month(one.month)}`,
      cost: one.bill,
      code: one.currency,
    })),
    { name: "Amount due", cost: amounts.amount_due, isSum: true },
    { name: "Battery wear", cost: amounts.wear_cost, saving: -amounts.wear_cost },
    { name: "Saving after wear", saving: amounts.saving, isSum: true },
  ];
  const stressed = (row, text) => (row.isSum ? h("strong", text) : text);
  const money = (figure) => (row) =>
    figure in row && stressed(row, format.money(row[figure], row.code ?? currency));
  const columns = [
    ["Line", (row) => stressed(row, row.name), ".text"],
    ["Without battery", money("without"), ".num"],
    ["With battery", money("cost"), ".num"],
    ["Saving", money("saving"), ".num"],
  ];
  return table(`Bill in ${currency}`, columns, rows);
}

export function coverageInWords({ intervals, estimated_prices: prices, ...counts }) {
  const kinds = {
    measured: "measured",
    estimated: "estimated",
    missing: "missing",
    to_come: "still to come",
  };
  const parts = Object.entries(kinds)
    .filter(([kind]) => counts[kind])
    .map(([kind, words]) => `${format.number(counts[kind])} ${words}`);
  const priced = prices ? ` ${format.number(prices)} had an estimated price.` : "";
  return `Of ${format.count(intervals, "interval")}: ${parts.join(", ")}.${priced}`;
}
