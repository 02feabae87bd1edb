// Change a site's tariff. What the form does not show stays as it is.

import { get } from "../api.js";
import { h } from "../dom.js";
import { choice, dialog, field, fields, numberField, repeated } from "../forms.js";
import { sentence } from "../format.js";
import { readCatalogue, readTariff, tariffFields } from "../site-fields.js";
import { daysInWords, MONTHS, runOf, whenInWords } from "../tariff-view.js";
import { changeSite, replaceSection } from "./site.js";

const EVERY_DAY = ["weekdays", "weekends"];
const NEW_WINDOW = { months: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], days: EVERY_DAY, hours: [] };
const priceField = (label, name, value, more) =>
  numberField(label, name, { min: null, value, ...more });
const hidden = (name, value = "") => h("input", { type: "hidden", name, value });

const sinceFields = () =>
  fields(
    "Earlier bills",
    field("Correct them from", "since", {
      type: "date",
      hint: "Leave it empty, and the change holds from now on.",
    }),
  );
const since = (answers) => ({ restate_from: answers.text("since") });

export async function replaceTariffDialog(site) {
  const submit = async (answers) =>
    replaceSection(site, "tariff", await readTariff(answers), since(answers));
  dialog(
    { title: `Replace the tariff of ${site.id}`, confirm: "Replace tariff", submit },
    h("p", "Nothing of the present tariff is kept."),
    tariffFields(await readCatalogue()),
    sinceFields(),
  );
}

export async function tariffDialog(site) {
  const { tariff } = site;
  const { markets } = await get("prices");
  const formula = (side, price) => [
    field(`${side} market`, `${side}.market`, {
      value: price?.market,
      suggestions: markets,
      placeholder: "None",
    }),
    priceField(`${side} price per kWh`, `${side}.adder`, price?.adder_per_kwh, {
      hint: "With a market, it is added to that.",
    }),
  ];
  const foreign = [tariff.import_price, tariff.export_price].find((price) => price?.market);
  const isNetted = tariff.net_metering || tariff.yearly_netting;
  const submit = (answers) =>
    changeSite(site, { tariff: readChanges(answers, tariff, foreign) }, since(answers));
  dialog(
    { title: `Tariff of ${site.id}`, confirm: "Save tariff", submit },
    tariff.replaced_by.length > 0 &&
      h("p", "This changes the first of the tariff's dated versions. Edit the later ones as text."),
    fields(
      null,
      field("Name", "name", { value: tariff.name }),
      field("Currency", "currency", { required: true, value: tariff.currency, maxlength: 3 }),
    ),
    fields(
      "Energy",
      formula("Import", tariff.import_price),
      !isNetted && formula("Export", tariff.export_price),
      field("Market's currency", "market_currency", {
        value: foreign?.market_currency,
        maxlength: 3,
        hint: "If it is not the tariff's.",
      }),
      numberField("Exchange rate", "exchange_rate", {
        value: foreign?.exchange_rate,
        hint: "What one of those is in the tariff's.",
      }),
    ),
    repeated(
      "Times of use, of which the first that fits applies",
      "period",
      tariff.periods,
      (period) => periodFields(period, tariff.periods.indexOf(period)),
    ),
    fields(
      "Other charges",
      numberField("Demand charge per kW", "demand_rate_per_kw", {
        value: tariff.demand_rate_per_kw,
      }),
      priceField(
        `Fixed charge a ${tariff.fixed_charge?.per ?? "month"}`,
        "amount",
        tariff.fixed_charge?.amount,
      ),
      numberField("VAT (%)", "vat_rate", { value: +(100 * tariff.vat_rate).toFixed(6), max: 99 }),
      numberField("Billing day", "billing_day", {
        value: tariff.billing_day,
        min: 1,
        max: 28,
        step: 1,
      }),
    ),
    sinceFields(),
  );
}

function readChanges(answers, tariff, foreign) {
  const exchange = {
    market_currency: answers.text("market_currency")?.toUpperCase(),
    exchange_rate: answers.number("exchange_rate"),
  };
  // The two sides keep rates of their own, unless the one that the form shows is changed.
  const isChanged = Object.entries(exchange).some(
    ([name, one]) => one !== (foreign?.[name] ?? undefined),
  );
  function formula(side, old) {
    const [market, adder] = [answers.text(`${side}.market`), answers.number(`${side}.adder`)];
    if (!market && adder === undefined) return undefined;
    const none = { market_currency: undefined, exchange_rate: undefined };
    const rates = !market ? none : isChanged || !old?.market ? exchange : {};
    return { market, adder_per_kwh: adder ?? 0, ...rates };
  }
  const amount = answers.number("amount");
  return {
    name: answers.text("name"),
    currency: answers.text("currency"),
    import_price: formula("Import", tariff.import_price),
    export_price: formula("Export", tariff.export_price),
    periods: answers.each("period").map((own) => readPeriod(own, tariff.periods)),
    demand_rate_per_kw: answers.number("demand_rate_per_kw"),
    fixed_charge: amount === undefined ? undefined : { amount },
    vat_rate: +((answers.number("vat_rate") ?? 0) / 100).toFixed(8),
    billing_day: answers.number("billing_day"),
  };
}

/** Times that these fields could not state are shown, and kept. */
function periodFields(period, index) {
  const [window, ...more] = period?.when ?? [NEW_WINDOW];
  const run = runOf(window.months);
  const price = period?.import_price;
  const head = [
    hidden("period.index", index),
    field("Period", "period.name", { required: true, value: period?.name, maxlength: 64 }),
    priceField(
      price?.market ? `Added to ${price.market}` : "Price per kWh",
      "period.price",
      price?.adder_per_kwh,
    ),
  ];
  if (more.length || !run) {
    const unused = ["days", "hours", "first", "last"].map((name) => hidden(`period.${name}`));
    return [head, unused, h("p.muted.whole", whenInWords(period.when))];
  }
  const kinds = new Set([EVERY_DAY, ["weekdays"], ["weekends"], window.days].map(String));
  const days = [...kinds].map((kind) => [kind, sentence(daysInWords(kind.split(",")))]);
  const months = MONTHS.map((name, at) => [at + 1, name]);
  const hours = { required: true, value: window.hours.join(", "), placeholder: "17:00-21:00" };
  return [
    head,
    choice("Days", "period.days", days, { value: String(window.days) }),
    field("Hours", "period.hours", hours),
    choice("First month", "period.first", months, { value: run[0] }),
    choice("Last month", "period.last", months, { value: run[1] }),
  ];
}

function readPeriod(answers, periods) {
  const old = periods[answers.number("index")] ?? {};
  const [price, first, last] = ["price", "first", "last"].map((name) => answers.number(name));
  const window = first && {
    ...old.when?.[0],
    months: Array.from(
      { length: ((last - first + 12) % 12) + 1 },
      (_, at) => ((first + at - 1) % 12) + 1,
    ),
    days: answers.list("days"),
    hours: answers.list("hours"),
  };
  return {
    ...old,
    name: answers.text("name"),
    when: window ? [window] : old.when,
    import_price: price === undefined ? null : { ...old.import_price, adder_per_kwh: price },
  };
}
