// The whole fleet: its figures, groups, alerts and charts.

import { addSiteDialog } from "../actions/site.js";
import { get, query } from "../api.js";
import { chartCard } from "../charts/chart-card.js";
import { summedView } from "../charts/views.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { follow, poll } from "../live.js";
import { session } from "../session.js";
import { action, badge, heading, tile } from "../widgets.js";
import { alertsCard } from "./alerts.js";
import { groupsCard } from "./groups.js";

export function fleetPage(signal) {
  const subtitle = h("span", "Loading…");
  const tiles = h("div.tiles");
  let fleet, savings;

  function show() {
    if (!fleet || !savings) return;
    const asOf = format.zonedMoment(session.calendar.now, session.calendar.timezone);
    const counts = [format.count(fleet.sites, "site"), format.count(fleet.active_alerts, "alert")];
    update(subtitle, [...counts, asOf].join(" · "));
    update(tiles, figures(fleet, savings));
  }
  follow(signal, "fleet/stream", (latest) => {
    fleet = latest;
    show();
  });
  poll(signal, 3, async () => {
    savings = await readSavings(signal);
    show();
  });

  const zone = () => session.calendar.timezone;
  const viewOf = (chart) => summedView(chart, zone());
  return [
    heading("Fleet", subtitle, action("Add a site", addSiteDialog, ".primary")),
    tiles,
    h(
      "div.pair",
      groupsCard(signal, 3, h("a", { href: "#/groups" }, "All groups")),
      alertsCard(signal),
    ),
    chartCard(signal, { address: "fleet", name: "fleet", zone, viewOf, opening: "Week" }),
  ];
}

async function readSavings(signal) {
  const { today } = session.calendar;
  const to = format.addDays(today, 1);
  const since = async (from) => (await get(`fleet${query({ from, to })}`, signal)).totals;
  const [day, month] = await Promise.all([today, `${today.slice(0, 8)}01`].map(since));
  return { day, month };
}

function figures(fleet, { day, month }) {
  const { devices_online: online, devices_offline: offline } = fleet;
  const measured = (value) => (online ? value : null);
  const offlineBadge = badge("bad", `${format.number(offline)} offline`);
  const flow = fleet.grid_kw < 0 ? "Exporting" : "Importing";
  return [
    tile(
      "Battery power",
      format.kw(measured(Math.abs(fleet.battery_kw))),
      measured(format.activity(fleet.battery_kw)),
    ),
    tile("Grid power", format.kw(measured(Math.abs(fleet.grid_kw))), measured(flow)),
    tile(
      "Stored energy",
      format.kwh(measured(fleet.stored_kwh)),
      measured("In the batteries online"),
    ),
    savingTile("Saving today", day),
    savingTile("Saving this month", month),
    tile(
      "Devices online",
      format.number(online),
      offline ? h("a", { href: "#/sites?status=offline" }, offlineBadge) : measured("None offline"),
    ),
  ];
}

/** Currencies are never added up: each has its own line. */
function savingTile(label, totals) {
  const lines = Object.entries(totals).map(([currency, { saving }]) =>
    h("div", format.money(saving, currency)),
  );
  if (!lines.length) return tile(label, format.money(null), "Nothing settled yet");
  return tile(label, lines, "After battery wear");
}
