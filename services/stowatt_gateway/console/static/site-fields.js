// The fields that describe a site, for adding one and for studying one.

import { get, path } from "./api.js";
import { h } from "./dom.js";
import { choice, field, fields, numberField } from "./forms.js";

/** What this tenant can choose from. */
export async function readCatalogue(signal) {
  const lists = ["strategies", "presets", "prices", "fleet/calendar"];
  return Object.assign({}, ...(await Promise.all(lists.map((list) => get(list, signal)))));
}

export const zoneField = (catalogue) =>
  field("Time zone", "timezone", {
    required: true,
    value: catalogue.timezone,
    suggestions: Intl.supportedValuesOf("timeZone"),
  });

const BATTERY = {
  capacity_kwh: ["Capacity (kWh)", { required: true }],
  power_kw: ["Power (kW)", { required: true }],
  price_per_kwh: ["Price per kWh of capacity", { hint: "Optional; for payback." }],
  pcs_price_per_kw: ["Inverter price per kW"],
  cycle_life: ["Cycle life", { hint: "Optional; for wear and health." }],
  calendar_life_years: ["Calendar life (years)"],
};

export const batteryFields = (battery = {}, legend = "Battery") =>
  fields(
    legend,
    Object.entries(BATTERY).map(([name, [label, more]]) =>
      numberField(label, name, { value: battery[name], ...more }),
    ),
  );

export const readBattery = (answers) =>
  Object.fromEntries(Object.keys(BATTERY).map((name) => [name, answers.number(name)]));

/** `withFile` offers a price file, which only a study can use. */
export function tariffFields(catalogue, { withFile = false } = {}) {
  const priced = (...first) => [
    ...first,
    field("Currency", "currency", { required: true, value: "EUR", maxlength: 3 }),
    numberField("Demand charge per kW", "demand_rate", { hint: "On each month's peak." }),
  ];
  const following = (source) => [
    ...priced(
      source,
      numberField("Added per kWh", "adder", { min: null, hint: "Fees and taxes." }),
    ),
    choice("Exports earn", "exports", [
      ["", "Nothing"],
      ["market", "The market price"],
    ]),
  ];
  const { markets } = catalogue;
  const details = {
    market: () =>
      following(
        field("Market", "market", { required: true, value: markets[0], suggestions: markets }),
      ),
    file: () => following(field("Price file", "prices", { type: "file", required: true })),
    flat: () => [
      ...priced(numberField("Price per kWh", "flat", { required: true })),
      numberField("Export price per kWh", "flat_export"),
    ],
    site: () => field("Take it from site", "tariff_site", { required: true }),
    preset: () =>
      choice(
        "Published tariff",
        "preset",
        catalogue.tariffs.map(({ name }) => name),
      ),
  };
  const kinds = [
    ["market", "A market's prices"],
    ...(withFile ? [["file", "Prices from a file"]] : []),
    ["flat", "A flat price"],
    ["preset", "A published tariff"],
    ["site", "The same as a site's"],
  ];
  const first = withFile ? "flat" : "market";
  const rest = h("div.contents", details[first]());
  const onchange = ({ target }) => rest.replaceChildren(...[details[target.value]()].flat());
  return fields(
    "Tariff",
    choice("Kind of tariff", "tariff", kinds, { value: first, onchange }),
    rest,
  );
}

/** The market that a price file stands for. */
export const FILE_MARKET = "uploaded";

export async function readTariff(answers) {
  const kind = answers.text("tariff");
  if (kind === "preset") return { preset: answers.text("preset") };
  if (kind === "site") return (await get(path`sites/${answers.text("tariff_site")}`)).tariff;
  const terms = {
    currency: answers.text("currency"),
    demand_rate_per_kw: answers.number("demand_rate"),
  };
  if (kind === "flat") {
    return {
      ...terms,
      import_price: answers.number("flat"),
      export_price: answers.number("flat_export"),
    };
  }
  const market = kind === "file" ? FILE_MARKET : answers.text("market");
  return {
    ...terms,
    import_price: { market, adder_per_kwh: answers.number("adder") },
    export_price: answers.text("exports") && { market },
  };
}
