// The agents of edge sites: which are connected, and which have confirmed a stop.

import { get } from "../api.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { pagedList } from "../lists.js";
import { session } from "../session.js";
import { badge, card, filter, heading, siteLink, tableOr } from "../widgets.js";

const FILTERS = { "": "All", offline: "Offline", unconfirmed: "Stop not confirmed" };

function lineBadge({ connected, since }) {
  if (connected) return badge("good", "Agent connected");
  return badge("bad", since ? "Agent offline" : "Agent never connected");
}

function stopBadge({ stop }) {
  if (!stop) return null;
  return stop === "confirmed"
    ? badge("good", "Stop confirmed")
    : badge("bad", "Stop not confirmed");
}

export const agentBadges = (agent) => [lineBadge(agent), " ", stopBadge(agent)];

/** For the top of every page while a stop is in force. */
export async function stopConfirmation(signal) {
  const counts = await get("agents?limit=1", signal);
  const { stops_confirmed: confirmed, stops_unconfirmed: unconfirmed } = counts;
  if (!confirmed && !unconfirmed) return null;
  const all = format.count(confirmed + unconfirmed, "edge agent");
  return h(
    `p.notice.${unconfirmed ? "bad" : "info"}`,
    `The stop is confirmed by ${format.number(confirmed)} of ${all}.`,
    unconfirmed > 0 && " The other batteries may still be running.",
    unconfirmed > 0 && h("a", { href: "#/agents/unconfirmed" }, "List them"),
  );
}

export function agentsPage(signal, opening) {
  const only = filter("Which agents", FILTERS, () => list.restart(), opening);
  const columns = [
    ["Site", ({ site }) => siteLink(site)],
    ["Line", lineBadge],
    ["Since", ({ since }) => since && format.moment(since, session.calendar.timezone), ".wide"],
    ["Stop", stopBadge],
    ["Version", ({ version }) => version, ".wide"],
  ];
  const nothing = (total) =>
    total ? "There are none." : "No site has an agent. Enrol one in a site's settings.";
  const list = pagedList(signal, {
    noun: "agents",
    address: "agents",
    limit: 25,
    asked: () => ({ only: only.value }),
    show: ({ agents, total }) => tableOr(nothing(total), "Edge agents", columns, agents),
    summary: ({ total, offline }) =>
      total > 0 && `${format.number(total - offline)} of ${format.number(total)} connected`,
  });
  return [
    heading(
      "Edge agents",
      "Programs that drive a battery from its own site, even while the line is down.",
    ),
    card("Agents", list.parts, only),
  ];
}
