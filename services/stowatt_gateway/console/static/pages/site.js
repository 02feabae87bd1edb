// One site: what its battery is doing and why, its chart and its ledger.

import { overrideDialog, stopDialog } from "../actions/commands.js";
import { strategyDialog } from "../actions/strategy.js";
import { agentBadges } from "../agents.js";
import { get, path } from "../api.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { follow, poll } from "../live.js";
import { statusBadge } from "../status.js";
import { action, card, heading, remarks, tile } from "../widgets.js";
import { chartCard } from "./site-chart.js";
import { ledgerCard } from "./site-ledger.js";

export async function sitePage(signal, id) {
  const address = path`sites/${id}`;
  const read = (part = "") => get(address + part, signal);
  // The page has the stop button, so it must open while the history is away.
  const appraise = () => read("/economics").catch(unappraised);
  let [site, state, economics] = await Promise.all([read(), read("/state"), appraise()]);
  const [subtitle, status, why, tiles] = [h("span"), h("span"), h("p"), h("div.tiles")];
  const caveats = h("div");
  const caveatsCard = card("What the payback rests on", caveats);

  function show() {
    update(subtitle, describe(site, state));
    update(status, statusBadge(state));
    update(tiles, figures(state, economics));
    update(caveats, remarks(economics.notes));
    caveatsCard.hidden = !economics.notes.length;
  }
  const explain = poll(signal, 10, async () => update(why, (await read("/explanation")).sentence));
  const agent = h("span");
  poll(signal, 3, async () => {
    update(agent, site.control === "edge" && agentBadges(await read("/agent")));
  });
  const reread = poll(signal, 15, async () => {
    [site, economics] = await Promise.all([read(), appraise()]);
    show();
  });
  follow(signal, `${address}/stream`, (latest) => {
    if (latest.settings_revision !== state.settings_revision) reread();
    state = latest;
    explain();
    show();
  });
  show();

  const controls = site.battery && [
    action("Change strategy", () => strategyDialog(id)),
    action("Override", () => overrideDialog(site)),
    action("Stop site", () => stopDialog("site", id)),
  ];
  return [
    heading(id, subtitle, controls),
    h("section.why", { "aria-label": "What the battery is doing" }, status, why, agent),
    tiles,
    chartCard(signal, address, () => site),
    ledgerCard(signal, address, () => site),
    caveatsCard,
  ];
}

function unappraised(error) {
  if (error.status !== 503) throw error;
  return { reasons: { state_of_health: error.message, payback_years: error.message }, notes: [] };
}

function describe(site, state) {
  const rating = site.battery && `${format.kwh(state.capacity_kwh)}, ${format.kw(state.power_kw)}`;
  const parts = [
    rating,
    `${state.strategy} strategy`,
    state.group && `group ${state.group}`,
    site.timezone,
  ];
  return parts.filter(Boolean).join(" · ");
}

function savingNote({ stored_kwh: storedKwh }) {
  const stored = storedKwh ? `; ${format.kwh(storedKwh)} still stored` : "";
  return `After battery wear${stored}`;
}

function figures(state, economics) {
  const { battery_kw: batteryKw, grid_kw: gridKw, planned_kw: plannedKw, telemetry } = state;
  const { reasons, currency } = economics;
  const life = economics.expected_life_years;
  const flow = gridKw !== null && (gridKw < 0 ? "Exporting" : "Importing");
  const projected = (name, note) => (reasons[name] ? format.sentence(reasons[name]) : note);
  return [
    tile(
      "Battery power",
      format.kw(batteryKw),
      plannedKw !== null && `Planned ${format.kw(plannedKw)}`,
    ),
    tile("Grid power", format.kw(gridKw && Math.abs(gridKw)), flow),
    tile(
      "Charge",
      format.percent(state.soc),
      state.soc !== null && `${format.kwh(telemetry.stored_kwh)} stored`,
    ),
    tile(
      "Saving today",
      format.money(state.saving_today, state.currency),
      state.today ? savingNote(state.today) : "Nothing settled yet",
    ),
    tile(
      "State of health",
      format.percent(economics.state_of_health, 2),
      projected("state_of_health", life !== null && `Life of about ${format.years(life)}`),
    ),
    tile(
      "Payback",
      format.years(economics.payback_years),
      projected(
        "payback_years",
        currency && `On ${format.roundMoney(economics.investment, currency)}, from ${format.count(Math.round(economics.days), "day")}`,
      ),
    ),
  ];
}
