// Numbers and times as text. What is missing shows as a dash, never as zero.

const LOCALE = "en-GB";
const MISSING = "–";

const formats = new Map();

function cached(Format, options) {
  const name = Format.name + JSON.stringify(options);
  if (!formats.has(name)) formats.set(name, new Format(LOCALE, options));
  return formats.get(name);
}

const known =
  (format) =>
  (value, ...rest) =>
    value === null || value === undefined ? MISSING : format(value, ...rest);

const figure = (value, options) =>
  cached(Intl.NumberFormat, { signDisplay: "negative", ...options })
    .format(value)
    .replace("-", "−");

export const number = known((value, digits = 0) =>
  figure(value, { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);

function scaled(value, unit) {
  const size = Math.abs(value);
  const [prefix, per] = size >= 1e7 ? ["G", 1e6] : size >= 1e4 ? ["M", 1e3] : ["k", 1];
  return `${number(value / per, size / per < 1000 ? 1 : 0)} ${prefix}${unit}`;
}

/** With all the digits that a tariff may state. */
export const rate = known((value) => figure(value, { maximumFractionDigits: 6 }));
export const tick = (value) => figure(value, { notation: "compact", maximumSignificantDigits: 4 });
export const kw = known((value) => scaled(value, "W"));
export const kwh = known((value) => scaled(value, "Wh"));
export const percent = known((share, digits = 0) => `${number(share * 100, digits)}%`);
export const years = known((value) => `${number(value, 1)} years`);
export const money = known((value, currency) => figure(value, { style: "currency", currency }));
export const roundMoney = known((value, currency) =>
  figure(value, { style: "currency", currency, maximumFractionDigits: 0 }),
);
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DATE = { weekday: "short", day: "numeric", month: "short" };
const inZone = (options) => (time, timeZone) =>
  cached(Intl.DateTimeFormat, { ...options, timeZone }).format(new Date(time));

export const clock = inZone(CLOCK);
export const weekday = inZone({ weekday: "short", day: "numeric" });
export const moment = inZone({ ...DATE, ...CLOCK });
export const zonedMoment = inZone({ ...DATE, ...CLOCK, timeZoneName: "short" });
export const dayOfMonth = inZone({ day: "numeric", month: "short" });
export const shortMonth = inZone({ month: "short", year: "2-digit" });
export const fullMoment = inZone({ day: "numeric", month: "short", year: "numeric", ...CLOCK });
export const fullDate = inZone({ day: "numeric", month: "short", year: "numeric" });
/** A local day such as "2024-01-08", which is the same day wherever the browser is. */
export const day = (date) => inZone(DATE)(date, "UTC");
export const month = (date) => inZone({ month: "long", year: "numeric" })(date, "UTC");
export const addDays = (date, days) =>
  new Date(Date.parse(date) + days * 864e5).toISOString().slice(0, 10);
/** Months are written "2024-01". */
export function addMonths(month, months) {
  const [year, number] = month.split("-");
  return new Date(Date.UTC(year, number - 1 + months)).toISOString().slice(0, 7);
}

export function localDate(time, zone) {
  const numeric = inZone({ day: "2-digit", month: "2-digit", year: "numeric" });
  return numeric(time, zone).split("/").reverse().join("-");
}

/** When a day such as "2024-01-08" begins in a zone. No zone is over 14 hours ahead of UTC. */
export function midnight(date, zone) {
  let time = Date.parse(date) - 14 * 36e5;
  for (const step of [4 * 36e5, 36e5, 9e5]) {
    while (localDate(time + step - 1, zone) < date) time += step;
  }
  return new Date(time).toISOString();
}

/** What a battery's power amounts to. Positive power charges. */
export function activity(batteryKw) {
  if (Math.abs(batteryKw) < 0.05) return "Resting";
  return batteryKw > 0 ? "Charging" : "Discharging";
}
