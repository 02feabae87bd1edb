// A tariff in words.

import { h } from "./dom.js";
import * as format from "./format.js";
import { facts, remarks, table } from "./widgets.js";
import { fieldName } from "./words.js";

export const MONTHS = Array.from({ length: 12 }, (_, index) =>
  new Date(2000, index).toLocaleString("en-GB", { month: "long" }),
);
const DAYS = { mon: "Mon", tue: "Tue", wed: "Wed", thu: "Thu", fri: "Fri", sat: "Sat", sun: "Sun" };

export function daysInWords(days) {
  const isEvery = days.includes("weekdays") && days.includes("weekends");
  return isEvery ? "every day" : days.map((day) => DAYS[day] ?? day).join(", ");
}

/** The first and the last month, if they make one run, which may cross the new year. */
export function runOf(months) {
  if (new Set(months).size === 12) return [1, 12];
  const firsts = months.filter((month) => !months.includes(((month + 10) % 12) + 1));
  const last = months.find((month) => !months.includes((month % 12) + 1));
  return firsts.length === 1 ? [firsts[0], last] : null;
}

function windowInWords({ months, days, hours, dates = [], called }) {
  const names = (numbers) => numbers.map((month) => MONTHS[month - 1]);
  const season = runOf(months)
    ? names([...new Set(runOf(months))]).join(" to ")
    : names(months).join(", ");
  const parts = [
    months.length < 12 && season,
    called
      ? `days called as “${called}”`
      : dates.length
        ? format.count(dates.length, "date")
        : null,
    daysInWords(days),
    hours.join(" and ").replace("00:00-24:00", "all day").replaceAll("-", "–"),
  ];
  return format.sentence(parts.filter(Boolean).join(", "));
}

export const whenInWords = (when) => when.map(windowInWords).join("; ");

function priceInWords(price, currency) {
  const { market, factor, adder_per_kwh: adder, exchange_rate: exchange } = price;
  const amount = (value) => `${format.rate(value)} ${currency} per kWh`;
  const parts = [
    market ? `Market ${market}` : amount(adder),
    market && factor !== 1 && `times ${format.rate(factor)}`,
    exchange && `at ${format.rate(exchange)} ${currency} for one ${price.market_currency}`,
    market && adder && `${adder < 0 ? "less" : "plus"} ${amount(Math.abs(adder))}`,
    price.zero_when_negative && `nothing while market ${price.zero_when_negative} is below zero`,
  ];
  return parts.filter(Boolean).join(", ");
}

function exportsInWords(part, currency) {
  if (part.yearly_netting) return "They cancel the year's imports";
  if (part.net_metering) return "The import price";
  return part.export_price ? priceInWords(part.export_price, currency) : "Nothing";
}

function demandInWords(charge, currency) {
  const rate = (value) => `${format.rate(value)} ${currency}`;
  const steps = charge.steps.map((step) => `${rate(step.amount)} from ${format.kw(step.from_kw)}`);
  const bands = charge.by_usage_hours.map(
    (band) =>
      `${rate(band.rate_per_kw)} per kW from ${format.number(band.from_hours)} hours of use`,
  );
  const parts = [
    [...steps, ...bands].join(", ") || `${rate(charge.rate_per_kw)} per kW a ${charge.per}`,
    ...charge.tiers.map((tier) => `${rate(tier.rate_per_kw)} above ${format.kw(tier.above_kw)}`),
    charge.window_minutes && `over ${charge.window_minutes} minutes`,
    charge.top_days > 1 && `on the ${charge.top_days} highest days`,
    charge.mean_of_months > 1 && `on the mean of ${charge.mean_of_months} months`,
    charge.minimum_kw && `on at least ${format.kw(charge.minimum_kw)}`,
    charge.weights.length && "weighted by the time of day",
  ];
  return parts.filter(Boolean).join(", ");
}

function tierInWords({ price_per_kwh: price, ...limits }, currency) {
  const above = Object.entries(limits)
    .filter(([, kwh]) => kwh !== null)
    .map(([name, kwh]) => `${format.rate(kwh)} ${fieldName(name.replace("above_", ""))}`);
  return `then ${format.rate(price)} ${currency} above ${above.join(" or ")}`;
}

/** A row for each period, added price and demand charge: its name, its times and its price. */
function* chargesOf(tariff, currency) {
  for (const part of [tariff, ...tariff.parts]) {
    const prefix = part === tariff ? "" : `${part.name}: `;
    for (const { name, when, import_price: own, export_price: paid, tiers } of part.periods) {
      const prices = [
        priceInWords(own ?? part.import_price, currency),
        ...tiers.map((tier) => tierInWords(tier, currency)),
        paid && `exports earn ${priceInWords(paid, currency)}`,
      ];
      yield [prefix + name, whenInWords(when), prices.filter(Boolean).join("; ")];
    }
    const times = part.periods.length ? "At other times" : "Always";
    if (prefix) yield [part.name, times, `Adds ${priceInWords(part.import_price, currency)}`];
  }
  for (const charge of tariff.demand_charges) {
    yield [charge.name, whenInWords(charge.when), demandInWords(charge, currency)];
  }
}

export function tariffView(tariff) {
  const { currency, import_price: price, periods, demand_rate_per_kw: demand } = tariff;
  const recurring = (charge) =>
    charge && `${format.money(charge.amount, currency)} a ${charge.per}`;
  const date = (day) => day && format.fullDate(day, "UTC");
  const isByPeriods = periods.length && !price.market && !price.adder_per_kwh;
  const charges = [...chargesOf(tariff, currency)];
  const columns = ["Charge", "When", "Price"].map((name, at) => [name, (row) => row[at], ".text"]);
  return [
    facts(
      ["Name", tariff.name],
      ["Imports cost", isByPeriods ? "As the periods below say" : priceInWords(price, currency)],
      ["Exports earn", exportsInWords(tariff, currency)],
      ["Demand charge", demand && `${format.rate(demand)} ${currency} per kW of each month's peak`],
      ["Ratchet", tariff.ratchet && "Earlier months' peaks count too"],
      ["Fixed charge", recurring(tariff.fixed_charge)],
      ["Minimum bill", recurring(tariff.minimum_charge)],
      ["Export credit", tariff.carry_credit && "Carried to the year's later months"],
      ["VAT", tariff.vat_rate && `${format.rate(100 * tariff.vat_rate)}%`],
      ["Billed", `In ${currency}, from day ${tariff.billing_day ?? 1} of each month`],
      ["Valid from", date(tariff.valid_from)],
      ["Valid until", date(tariff.valid_to)],
    ),
    charges.length > 0 && table("Periods and charges", columns, charges),
    tariff.unmodelled.length > 0 && remarks(tariff.unmodelled),
    (tariff.replaced_by ?? []).map((later) => [
      h("h3.later", `Replaced on ${date(later.valid_from)} by`),
      tariffView({ ...later, billing_day: tariff.billing_day }),
    ]),
  ];
}
