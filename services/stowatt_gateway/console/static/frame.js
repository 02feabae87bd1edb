// What surrounds every page: the bar, the menu, and notices that concern the whole fleet.

import { commandNotices, stopDialog } from "./actions/commands.js";
import { get, query } from "./api.js";
import { h, update } from "./dom.js";
import * as format from "./format.js";
import { onTrouble, poll } from "./live.js";
import { stopConfirmation } from "./pages/agents.js";
import { SECTIONS, sectionOf } from "./routes.js";
import { mayOperate, session, signOut } from "./session.js";
import { action, badge } from "./widgets.js";
import { plain } from "./words.js";

export function frame(signal) {
  const main = h("main");
  const [label, alertCount] = [h("span"), h("span")];
  const pulse = h("span.pulse", "Live");
  const trouble = h("div", { role: "alert" });
  const commands = h("div", { role: "status" });
  const finder = siteFinder(signal, main);
  const { menu, toggle, mark } = sideMenu(alertCount);
  let openSite;

  const again = poll(signal, 3, async () => {
    const [calendar, inForce, { active_alerts: alerts }] = await Promise.all(
      ["fleet/calendar", "commands", "fleet"].map((address) => get(address, signal)),
    );
    session.calendar = calendar;
    update(label, calendar.synthetic && badge("warn", "Synthetic data"));
    update(alertCount, alerts > 0 && badge("warn", format.number(alerts)));
    const isStopped = inForce.commands.some(({ kind }) => kind === "stop");
    update(commands, [
      commandNotices(inForce.commands, calendar.timezone, openSite),
      isStopped && (await stopConfirmation(signal)),
    ]);
  });
  onTrouble(signal, (reason) => {
    pulse.textContent = reason ? "Not live" : "Live";
    pulse.classList.toggle("lost", Boolean(reason));
    const words = reason && `These figures may be out of date. ${plain(reason)}`;
    update(trouble, words && h("p.notice.warn", words));
  });

  const bar = h(
    "header",
    h("button.skip", { onclick: () => main.querySelector("h1")?.focus() }, "Skip to the page"),
    h("span.brand", h("img", { src: "console/icon.svg", alt: "" }), "Stowatt"),
    toggle,
    finder,
    h("div.standing", label, pulse),
    action("Emergency stop", () => stopDialog("tenant"), ".danger"),
  );
  const readOnly =
    !mayOperate() &&
    h("p.notice.info", `Your role is ${session.me.role}: you can look, but change nothing.`);
  const notices = h("aside", { "aria-label": "Notices" }, trouble, commands, readOnly);

  function markPage(first, name) {
    const section = sectionOf(first);
    openSite = section === "sites" ? name : undefined;
    finder.hidden = section === "sites" && !name; // That page has a search of its own.
    mark(section);
    again();
  }
  return { element: h("div.frame", bar, menu, h("div", notices, main)), main, markPage };
}

function siteFinder(signal, main) {
  const input = h("input.search", {
    type: "search",
    placeholder: "Find a site  ( / )",
    "aria-label": "Find a site",
    maxlength: 100,
  });
  function onsubmit(event) {
    event.preventDefault();
    location.hash = `#/sites${query({ q: input.value })}`;
    input.value = "";
  }
  function focusOnSlash(event) {
    if (event.key !== "/" || event.target.closest("input, select, textarea, dialog")) return;
    event.preventDefault();
    (main.querySelector("input[type=search]") ?? input).focus();
  }
  addEventListener("keydown", focusOnSlash, { signal });
  return h("form.finder", { role: "search", onsubmit }, input);
}

/** On a narrow screen it is behind its toggle. */
function sideMenu(alertCount) {
  const links = Object.entries(SECTIONS).map(([section, { menu, name }]) => {
    const link = h("a", { href: `#/${section}` }, name, " ", section === "alerts" && alertCount);
    return { section, menu, link };
  });
  const { tenant, role, subject, label } = session.me;
  const menu = h(
    "nav.menu",
    { "aria-label": "Pages", onclick: ({ target }) => target.closest("a") && open(false) },
    Object.entries(Object.groupBy(links, ({ menu }) => menu)).map(([name, own]) =>
      h("div", h("p", name), ...own.map(({ link }) => link)),
    ),
    h(
      "div.who",
      subject && h("strong", label),
      h("span.muted", `${tenant} · ${role}`),
      h("button.small", { onclick: () => signOut() }, "Sign out"),
    ),
  );
  const toggle = h("button.toggle", { onclick: () => open(!menu.matches(".open")) }, "Menu");
  function open(isOpen) {
    toggle.ariaExpanded = menu.classList.toggle("open", isOpen);
  }
  function mark(current) {
    open(false);
    for (const { section, link } of links) link.ariaCurrent = section === current ? "page" : null;
  }
  return { menu, toggle, mark };
}
