// The API speaks to programmers, in the names of its fields. This puts that into an operator's words.

import { sentence, zonedMoment } from "./format.js";
import { session } from "./session.js";

const NAMES = {
  adder_per_kwh: "price per kWh",
  body: "the request",
  calendar_life_years: "calendar life",
  export_kwh: "the export register",
  force_highs: "cross-check with the slower solver",
  import_kwh: "the import register",
  market_currency: "the market's currency",
  exchange_rate: "an exchange rate",
  max_soc: "highest charge",
  midnight_soc: "charge at midnight",
  min_soc: "lowest charge",
  pcs_price_per_kw: "inverter price per kW",
  timezone: "time zone",
  vat_rate: "VAT",
};
// A site's id may have an underscore too, so a field is known by how it ends.
const ENDINGS =
  "kw|kwh|soc|price|prices|rate|currency|life|years|minutes|seconds|hours|day|days|unit|" +
  "efficiency|mode|meter|metering|netting|charge|charges|cost|fraction|from|to|by|watchdog|id|url";
const FIELD = new RegExp(`(?<![\\w./-])(?:\\w+\\.)*[a-z_]+_(?:${ENDINGS})(?![\\w-])`, "g");
const FAULTY_FIELD = /(^|; |: (?=\w+\.\d+\.\w))([a-z_]+(?:\.\w+)*): (?=(should|must|may|is) |)/g;
const TIME = /\d{4}-\d\d-\d\dT[\d:.]+Z/g;

/** `battery.max_charge_kw` is "max charge". */
export function fieldName(field) {
  const name = lastOf(field);
  if (Object.hasOwn(NAMES, name)) return NAMES[name];
  const words = name.replace(/(?<!per)_kwh?$/, "").replaceAll("_", " ");
  return words.replace(/\bsoc\b/, "charge").replace(/\bkw/, "kW");
}

const lastOf = (field) => field.split(".").findLast((part) => !/^\d+$/.test(part));

/** `labelOf` gives the label that a form has for a field. */
export function plain(text, labelOf = () => null) {
  const named = (_, before, field, verb) =>
    `${before}${labelOf(lastOf(field)) ?? fieldName(field)}${verb ? " " : ": "}`;
  const words = text
    .replaceAll("`", "")
    .replace(/set meter\.source(:| to) device/, "take the load from the device's meter")
    .replace(FAULTY_FIELD, named)
    .replace(FIELD, fieldName)
    .replace(TIME, (time) => inFleetZone(time) ?? time);
  return sentence(/\w$/.test(words) ? `${words}.` : words);
}

const inFleetZone = (time) =>
  session.calendar && Date.parse(time) ? zonedMoment(time, session.calendar.timezone) : null;

/** `min-bill` is "Min bill". */
export const title = (code) => sentence(code.replaceAll("-", " "));
