// One site: its heading and its tabs. The first tells what its battery is doing, and why.

import { overrideDialog, stopDialog } from "../actions/commands.js";
import { get, path } from "../api.js";
import { chartCard } from "../charts/chart-card.js";
import { siteView } from "../charts/views.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { follow, poll } from "../live.js";
import { statusBadge } from "../status.js";
import { action, card, groupLink, heading, remarks, tabs, tagLinks, tile } from "../widgets.js";
import { plain } from "../words.js";
import { agentBadges } from "./agents.js";
import { alertHistoryCard, alertsCard } from "./alerts.js";
import { settingsTab } from "./site-settings.js";
import { statementsTab } from "./site-statements.js";

const TABS = { "": "Overview", statements: "Statements", alerts: "Alerts", settings: "Settings" };

export async function sitePage(signal, id, tab = "", month) {
  const address = path`sites/${id}`;
  const read = (part = "") => get(address + part, signal);
  let [site, state] = await Promise.all([read(), read("/state")]);
  const [name, subtitle] = [h("span"), h("span")];
  const news = new EventTarget();

  function show() {
    update(name, site.name ?? id);
    update(subtitle, describe(site));
    news.dispatchEvent(new Event("news"));
  }
  const reread = poll(signal, 15, async () => {
    site = await read();
    show();
  });
  follow(signal, `${address}/stream`, (latest) => {
    if (latest.settings_revision !== state.settings_revision) reread();
    state = latest;
    show();
  });
  /** What the tabs know of the site. `watch` calls its argument now, and at each change. */
  const open = {
    address,
    read,
    site: () => site,
    state: () => state,
    watch: (look) => (news.addEventListener("news", look), look()),
  };
  show();

  const about = { subject: id, subject_kind: "site" };
  const contents = {
    "": () => overviewTab(signal, open, alertsCard(signal, about)),
    statements: () => statementsTab(signal, open, month),
    alerts: () => [alertsCard(signal, about), alertHistoryCard(signal, about)],
    settings: () => settingsTab(signal, open),
  };
  if (!Object.hasOwn(contents, tab)) throw new Error("A site has no such page.");
  const controls = site.battery && [
    action("Override", () => overrideDialog(site)),
    action("Stop site", () => stopDialog("site", id)),
  ];
  return [heading(name, subtitle, controls), tabs(address, TABS, tab), ...contents[tab]()];
}

function describe({ id, name, customer_reference: reference, battery, strategy, group, tags }) {
  const parts = [
    name && id,
    reference,
    battery && `${format.kwh(battery.capacity_kwh)}, ${format.kw(battery.power_kw)}`,
    `${strategy.name} strategy`,
    group && ["group ", groupLink(group)],
  ];
  return [
    parts.filter(Boolean).map((part, index) => [index > 0 && " · ", part]),
    " ",
    tagLinks(tags),
  ];
}

function overviewTab(signal, { address, read, site, state, watch }, alerts) {
  const [status, why, agent, tiles] = [h("span"), h("div"), h("span"), h("div.tiles")];
  const caveats = h("div");
  const caveatsCard = card("What the payback rests on", caveats);
  let economics = { reasons: {}, notes: [] };

  function show() {
    update(status, statusBadge(state()));
    update(tiles, figures(state(), economics));
    update(caveats, remarks(economics.notes));
    caveatsCard.hidden = !economics.notes.length;
  }
  const explain = poll(signal, 10, async () => {
    const { sentence, no_plan: reasons } = await read("/explanation");
    const line = (reason) => h("p", h("strong", "No plan: "), plain(reason));
    update(why, h("p", sentence), reasons.map(line));
  });
  poll(signal, 3, async () => {
    update(agent, site().control === "edge" && agentBadges(await read("/agent")));
  });
  poll(signal, 15, async () => {
    economics = await read("/economics").catch(unappraised);
    show();
  });
  watch(() => (explain(), show()));

  const zone = () => site().timezone;
  const viewOf = (chart) => siteView(chart, site());
  return [
    h("section.why", { "aria-label": "What the battery is doing" }, status, why, agent),
    alerts,
    tiles,
    chartCard(signal, { address, name: site().id, zone, viewOf, seconds: 5 }),
    caveatsCard,
  ];
}

function unappraised(error) {
  if (error.status !== 503) throw error;
  return { reasons: { state_of_health: error.message, payback_years: error.message }, notes: [] };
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
  const projected = (name, note) => (reasons[name] ? plain(reasons[name]) : note);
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
      projected("state_of_health", life && `Life of about ${format.years(life)}`),
    ),
    tile(
      "Payback",
      format.years(economics.payback_years),
      projected(
        "payback_years",
        currency &&
          `On ${format.roundMoney(economics.investment, currency)}, from ${format.count(Math.round(economics.days), "day")}`,
      ),
    ),
  ];
}
