// Which page an address names.

import { h } from "./dom.js";
import { fleetPage } from "./pages/fleet.js";
import { sitePage } from "./pages/site.js";
import { studyPage } from "./pages/study.js";
import { heading } from "./widgets.js";

export async function buildPage(signal, [section, name]) {
  try {
    if (section === "sites" && name) return await sitePage(signal, decodeURIComponent(name));
    if (section === "study") return await studyPage(signal, name ? name.split("+") : []);
    return fleetPage(signal);
  } catch (error) {
    const back = h("a.button", { href: "#/" }, "Back to the fleet");
    return [heading("This page cannot be shown", error.message, back)];
  }
}
