// Each group's load against its limit, and its events.

import { groupDialog } from "../actions/group.js";
import { cancelEventDialog, eventDialog } from "../actions/group-event.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { pagedList } from "../lists.js";
import { session } from "../session.js";
import { action, badge, card, empty, gauge, groupLink, heading } from "../widgets.js";

const NEAR_LIMIT = 0.9;

export function groupsPage(signal) {
  const create = action("Create a group", () => groupDialog(), ".primary");
  const subtitle = "Sites that share a limit, such as a feeder's, and answer events together.";
  return [heading("Groups", subtitle, create), groupsCard(signal, 20)];
}

export function groupsCard(signal, limit, link) {
  const show = ({ groups }) =>
    groups.length ? groups.map(line) : empty("No sites share a limit.");
  const list = pagedList(signal, { noun: "groups", address: "fleet/groups", limit, show });
  return card(link ? "Groups" : "All groups", list.parts, link);
}

function line(group) {
  return h(
    "div.item",
    h(
      "div.row",
      h("span", groupLink(group.id), h("span.muted", ` · ${format.count(group.sites, "site")}`)),
      action("Call an event", () => eventDialog(group.id), ".small"),
    ),
    loadAgainstLimit(group.id, group.load),
    group.events.map((event) => eventLine(group.id, event)),
  );
}

export function loadAgainstLimit(id, load) {
  if (!load) return h("p.muted", "Its load is not known yet.");
  const importLimit = Math.min(load.import_limit_kw ?? Infinity, load.event_limit_kw ?? Infinity);
  const isExport = load.grid_kw < 0 && load.grid_kw <= importLimit;
  const limit = isExport ? (load.export_limit_kw ?? Infinity) : importLimit;
  const flow = isExport ? -load.grid_kw : load.grid_kw;
  const doing = `${isExport ? "Exporting" : "Importing"} ${format.kw(flow)}`;
  if (limit === Infinity) return h("p", `${doing}, with no limit.`);

  const isOver = flow > limit + 0.05;
  const share = limit > 0 ? flow / limit : Number(isOver);
  const name = !isExport && limit === load.event_limit_kw ? "Event's limit" : "Limit";
  return h(
    "div",
    gauge(
      `Load of ${id} against its limit`,
      share,
      isOver ? "bad" : share > NEAR_LIMIT ? "warn" : "good",
    ),
    h(
      "div.row",
      h("span", doing, " ", isOver && badge("bad", "Over")),
      h("span.muted", `${name} ${format.kw(limit)}`),
    ),
  );
}

function eventLine(groupId, event) {
  const { now, timezone } = session.calendar;
  const isRunning = Date.parse(event.start) <= Date.parse(now);
  const span = `${format.moment(event.start, timezone)} to ${format.clock(event.end, timezone)}`;
  return h(
    "div.row",
    h(
      "span",
      badge("info", isRunning ? "Running" : "Scheduled"),
      ` ${format.kw(event.reduction_kw)} less, ${span}`,
    ),
    action("Cancel", () => cancelEventDialog(groupId, event), ".small"),
  );
}
