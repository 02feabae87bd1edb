// One group: its load and limits, its events and what they delivered, its charts and its sites.

import { stopDialog } from "../actions/commands.js";
import { deleteGroupDialog, groupDialog } from "../actions/group.js";
import { cancelEventDialog, eventDialog } from "../actions/group-event.js";
import { get, path } from "../api.js";
import { chartCard } from "../charts/chart-card.js";
import { summedView } from "../charts/views.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { sheet } from "../forms.js";
import { pager, wholeList } from "../lists.js";
import { poll } from "../live.js";
import { session } from "../session.js";
import * as ui from "../widgets.js";
import { title } from "../words.js";
import { alertsCard } from "./alerts.js";
import { loadAgainstLimit } from "./groups.js";
import { sitesCard } from "./sites.js";

const EVENTS_A_PAGE = 5;
const TONES = { scheduled: "info", running: "good", ended: "plain", cancelled: "plain" };

export async function groupPage(signal, id) {
  const address = path`groups/${id}`;
  let group = await get(address, signal);
  const zone = () => group.timezone ?? session.calendar.timezone;
  const [subtitle, load, limits] = [h("span"), h("div"), h("div")];
  poll(signal, 3, async () => {
    group = await get(address, signal);
    update(subtitle, `${format.count(group.sites.length, "site")} · ${zone()}`);
    update(limits, limitsView(group, zone()));
    const now = group.sites.length
      ? await get(`${address}/load`, signal).catch(ui.orNothing)
      : null;
    update(load, h("div.item", loadAgainstLimit(id, now)), now && reachView(now));
  });
  const viewOf = (chart) => summedView(chart, zone());
  return [
    ui.heading(
      id,
      subtitle,
      ui.action("Stop group", () => stopDialog("group", id)),
      ui.action("Call an event", () => eventDialog(id), ".primary"),
    ),
    alertsCard(signal, { subject: id, subject_kind: "group" }),
    h(
      "div.pair",
      ui.card("Now", load),
      ui.card(
        "Limits",
        limits,
        ui.action("Edit group", () => groupDialog(group), ".small"),
        ui.action("Delete group", () => deleteGroupDialog(id), ".small.grave"),
      ),
    ),
    eventsCard(signal, id, zone),
    chartCard(signal, { address, name: id, zone, viewOf, seconds: 15 }),
    sitesCard(signal, "Its sites", { group: id }),
  ];
}

const reachView = (load) =>
  ui.facts(
    ["Batteries can hold it", `From ${format.kw(load.least_kw)} to ${format.kw(load.most_kw)}`],
    ["Measured", `At ${format.number(load.measured_sites)} of ${format.count(load.sites, "site")}`],
  );

function limitsView(group, zone) {
  const words = ({ import_limit_kw: imports, export_limit_kw: exports }) => {
    const parts = [
      imports !== null && `import ${format.kw(imports)}`,
      exports !== null && `export ${format.kw(exports)}`,
    ];
    return format.sentence(parts.filter(Boolean).join(", ") || "no limit");
  };
  const standing = group.dated.filter(
    ({ end }) => Date.parse(end) > Date.parse(session.calendar.now),
  );
  return ui.facts(
    ["At all times", words(group)],
    ...group.daily.map((one) => [
      `Daily, ${one.start.slice(0, 5)} to ${one.end.slice(0, 5)}`,
      words(one),
    ]),
    ...standing.map((one) => [
      `${format.moment(one.start, zone)} to ${format.moment(one.end, zone)}`,
      words(one) + (one.source ? `, set by ${one.source}` : ""),
    ]),
  );
}

function eventsCard(signal, groupId, zone) {
  const address = path`groups/${groupId}/events`;
  const rows = h("div");
  const pages = pager("events", () => again());
  const span = ({ start, end }) =>
    `${format.moment(start, zone())} to ${format.clock(end, zone())}`;
  const controls = (event) => [
    event.settled_intervals > 0 &&
      ui.button("Details", () => deliverySheet(event, span(event), zone()), ".small"),
    " ",
    ["scheduled", "running"].includes(event.status) &&
      ui.action("Cancel", () => cancelEventDialog(groupId, event), ".small"),
  ];
  const columns = [
    ["When", (event) => [span(event), event.source && h("small", `Called by ${event.source}`)]],
    ["Status", ({ status }) => ui.badge(TONES[status], title(status))],
    ["Asked", (event) => format.kw(event.reduction_kw), ".num.wide"],
    ["Delivered", delivered, ".text"],
    ["", controls, ".num.text"],
  ];
  const again = poll(signal, 5, async () => {
    const events = pages.slice(
      (await wholeList(address, "events", {}, signal)).reverse(),
      EVENTS_A_PAGE,
    );
    const report = (event) =>
      event.status === "scheduled" ? event : get(address + path`/${event.id}`, signal);
    const reports = await Promise.all(events.map(report));
    update(rows, ui.tableOr("No event has been called.", "Events", columns, reports));
  });
  return ui.card("Events", rows, pages.element);
}

function delivered({
  status,
  delivered_kwh: given,
  requested_kwh: asked,
  settled_intervals: settled,
  intervals,
}) {
  if (!settled)
    return h("span.muted", ["running", "ended"].includes(status) ? "Awaiting readings" : "–");
  const isPartial = settled < intervals.length && status !== "cancelled";
  return [
    h("strong", format.percent(given / asked)),
    ` ${format.kwh(given)} of ${format.kwh(asked)}`,
    isPartial && h("small", `${settled} of ${format.count(intervals.length, "interval")} settled`),
  ];
}

function deliverySheet(event, span, zone) {
  const columns = [
    ["From", ({ start }) => format.clock(start, zone)],
    ["Planned flow", (one) => format.kw(one.baseline_kw), ".num"],
    ["Asked", () => format.kw(event.reduction_kw), ".num"],
    ["Delivered", (one) => format.kw(one.delivered_kw), ".num"],
  ];
  sheet(
    `Event of ${span}`,
    h("p", "Delivered is how far the metered flow stayed below the plan that stood at the call."),
    ui.table("Intervals", columns, event.intervals),
  );
}
