// A site's settings, each part with the way to change it.

import { deviceDialog, DRIVERS, enrolDialog, SAFE_MODES } from "../actions/device.js";
import { batteryDialog, deleteSiteDialog, detailsDialog, sectionDialog } from "../actions/site.js";
import { strategyDialog } from "../actions/strategy.js";
import { replaceTariffDialog, tariffDialog } from "../actions/tariff.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { poll } from "../live.js";
import { tariffView } from "../tariff-view.js";
import { action, adminAction, card, empty, facts, groupLink, tagLinks } from "../widgets.js";
import { fieldName, title } from "../words.js";
import { agentBadges } from "./agents.js";

const OWN_LINES = ["name", "host", "port", "family"];

export function settingsTab(signal, { read, site, watch }) {
  const small = (label, open, kind = action) => kind(label, () => open(site()), ".small");
  const asText = (section) =>
    small(`Edit ${section} as text`, (one) => sectionDialog(one, section));
  function part(name, view, ...controls) {
    const body = h("div");
    watch(() => update(body, view(site())));
    return card(name, body, controls);
  }
  const agent = h("div");
  poll(signal, 3, async () => {
    update(agent, agentView(site().control === "edge" && (await read("/agent")), site()));
  });
  const strategy = small("Change strategy", ({ id }) => strategyDialog(id));
  const deletion = h(
    "div.item.row",
    h("span.muted", "Its battery goes back to its own control."),
    action("Delete site", () => deleteSiteDialog(site()), ".small.grave"),
  );
  return [
    h(
      "div.pair",
      part("Details", detailsView, small("Edit details", detailsDialog)),
      part("Battery", batteryView, strategy, small("Edit battery", batteryDialog)),
    ),
    part(
      "Tariff",
      ({ tariff }) => tariffView(tariff),
      asText("tariff"),
      small("Replace tariff", replaceTariffDialog),
      small("Edit tariff", tariffDialog),
    ),
    h(
      "div.pair",
      part("Device", deviceView, asText("device"), small("Edit device", deviceDialog)),
      card("Edge agent", agent, small("Enrol an agent", enrolDialog, adminAction)),
    ),
    card("Delete this site", deletion),
  ];
}

const limit = (kw) => (kw === null ? "None" : format.kw(kw));

const detailsView = (site) =>
  facts(
    ["Name", site.name ?? "None"],
    ["Customer reference", site.customer_reference ?? "None"],
    ["Tags", site.tags.length ? tagLinks(site.tags) : "None"],
    ["Time zone", site.timezone],
    ["Group", site.group ? groupLink(site.group) : "None"],
    ["Import limit", limit(site.grid.import_limit_kw)],
    ["Export limit", limit(site.grid.export_limit_kw)],
  );

function batteryView({ battery, strategy, tariff }) {
  if (!battery) return empty("This site has no battery.");
  const { price_per_kwh: price, cycle_life: cycles, calendar_life_years: years } = battery;
  return facts(
    ["Strategy", title(strategy.name)],
    ["Capacity", format.kwh(battery.capacity_kwh)],
    ["Power", format.kw(battery.power_kw)],
    ["Range in use", `${format.percent(battery.min_soc)} to ${format.percent(battery.max_soc)}`],
    ["Round trip", format.percent(battery.charge_efficiency * battery.discharge_efficiency)],
    ["Price", price && `${format.money(price, tariff.currency)} per kWh`],
    ["Cycle life", cycles && format.count(cycles, "cycle")],
    ["Calendar life", years && format.years(years)],
  );
}

function deviceView({ device, meter, safe_mode: safeMode }) {
  if (!device) return empty("No device is connected, so the site is planned but not driven.");
  const { name, host, port, family } = device;
  const others = Object.entries(device).filter(([option]) => !OWN_LINES.includes(option));
  return facts(
    ["Kind", DRIVERS[name] ?? title(name)],
    ["Make", family && (typeof family === "string" ? title(family) : "Described for this site")],
    ["Address", host && (port ? `${host}, port ${port}` : host)],
    ...others.map(([option, value]) => [format.sentence(fieldName(option)), inWords(value)]),
    ["Load comes from", meter.source === "device" ? "The device's meter" : "Readings sent in"],
    ["Without a plan", SAFE_MODES[safeMode]],
  );
}

function inWords(value) {
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (typeof value !== "object") return String(value);
  return Object.entries(value ?? {})
    .map(([name, inner]) => `${fieldName(name)} ${inWords(inner)}`)
    .join(", ");
}

function agentView(agent, { timezone }) {
  if (!agent) return empty("The platform drives the device itself. An agent would do it on site.");
  return facts(
    ["Line", agentBadges(agent)],
    ["Since", agent.since && format.moment(agent.since, timezone)],
    ["Version", agent.version],
  );
}
