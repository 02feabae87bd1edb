// The agents of edge sites: which are connected, and which have confirmed a stop.

import { get, query } from "./api.js";
import { h, update } from "./dom.js";
import * as format from "./format.js";
import { poll } from "./live.js";
import { pager } from "./pager.js";
import { session } from "./session.js";
import { badge, card, empty, siteLink, table } from "./widgets.js";

const PAGE = 10;
const FILTERS = { "": "All", offline: "Offline", unconfirmed: "Stop not confirmed" };

function lineBadge({ connected, since }) {
  if (connected) return badge("good", "Agent connected");
  return badge("bad", since ? "Agent offline" : "Agent never connected");
}

function stopBadge({ stop }) {
  if (!stop) return null;
  return stop === "confirmed" ? badge("good", "Stop confirmed") : badge("bad", "Stop not confirmed");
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
    unconfirmed > 0 && " The other batteries may still be running; the fleet page lists them.",
  );
}

/** It stays hidden in a fleet without edge sites. */
export function agentsCard(signal) {
  const [list, summary] = [h("div"), h("span.muted")];
  const pages = pager("agents", () => again());
  const filter = h(
    "select",
    { "aria-label": "Which agents", onchange: () => pages.restart() },
    Object.entries(FILTERS).map(([value, name]) => h("option", { value }, name)),
  );
  const element = card("Edge agents", list, h("div.controls", summary, filter, pages.element));
  element.hidden = true;
  const columns = [
    ["Site", ({ site }) => siteLink(site)],
    ["Line", lineBadge],
    ["Since", ({ since }) => since && format.moment(since, session.calendar.timezone), ".wide"],
    ["Stop", stopBadge],
    ["Version", ({ version }) => version, ".wide"],
  ];
  const again = poll(signal, 3, async () => {
    const asked = { only: filter.value || undefined, after: pages.after, limit: PAGE };
    const { agents, next, total, offline } = await get(`agents${query(asked)}`, signal);
    element.hidden = !total;
    pages.show(next);
    update(summary, `${format.number(total - offline)} of ${format.number(total)} connected`);
    update(list, agents.length ? table("Edge agents", columns, agents) : empty("There are none."));
  });
  return element;
}
