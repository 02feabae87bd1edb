// The pages: their addresses, and their places in the menu.

import { h } from "./dom.js";
import { agentsPage } from "./pages/agents.js";
import { alertsPage } from "./pages/alerts.js";
import { auditPage } from "./pages/audit.js";
import { deadLettersPage } from "./pages/dead-letters.js";
import { destinationsPage } from "./pages/destinations.js";
import { fleetPage } from "./pages/fleet.js";
import { groupPage } from "./pages/group.js";
import { groupsPage } from "./pages/groups.js";
import { programPage, programsPage } from "./pages/programs.js";
import { sitePage } from "./pages/site.js";
import { sitesPage } from "./pages/sites.js";
import { statementsPage } from "./pages/statements.js";
import { studyPage } from "./pages/study.js";
import { heading } from "./widgets.js";
import { plain } from "./words.js";

/** `#/sites` is the section's `page`, and `#/sites/shop` is its `one`. */
export const SECTIONS = {
  "": { menu: "Operate", name: "Fleet", page: fleetPage },
  sites: { menu: "Operate", name: "Sites", page: sitesPage, one: sitePage },
  groups: { menu: "Operate", name: "Groups", page: groupsPage, one: groupPage },
  alerts: { menu: "Operate", name: "Alerts", page: alertsPage },
  statements: { menu: "Account", name: "Statements", page: statementsPage },
  study: { menu: "Account", name: "Study", page: studyPage },
  programs: { menu: "Connect", name: "Grid programs", page: programsPage, one: programPage },
  agents: { menu: "Connect", name: "Edge agents", page: agentsPage },
  destinations: { menu: "Connect", name: "Notifications", page: destinationsPage },
  "dead-letters": { menu: "Review", name: "Dead letters", page: deadLettersPage },
  audit: { menu: "Review", name: "Audit trail", page: auditPage },
};

export const sectionOf = (part = "") => part.split("?")[0];

export async function buildPage(signal, [first, ...rest]) {
  try {
    const { page, one } = SECTIONS[sectionOf(first)] ?? {};
    if (!page) throw new Error("The console has no page at this address.");
    const parts = rest.map(decodeURIComponent);
    return (await (parts[0] && one ? one : page)(signal, ...parts)).flat().filter(Boolean);
  } catch (error) {
    const back = h("a.button", { href: "#/" }, "Back to the fleet");
    return [heading("This page cannot be shown", plain(error.message), back)];
  }
}
