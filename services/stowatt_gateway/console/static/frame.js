// What surrounds every page: the bar, and notices that concern the whole fleet.

import { commandNotices, stopDialog } from "./actions/commands.js";
import { stopConfirmation } from "./agents.js";
import { get } from "./api.js";
import { h, update } from "./dom.js";
import { onTrouble, poll } from "./live.js";
import { mayOperate, session, signOut } from "./session.js";
import { action, badge } from "./widgets.js";

export function frame(signal) {
  const main = h("main");
  const links = {
    fleet: h("a", { href: "#/" }, "Fleet"),
    study: h("a", { href: "#/study" }, "Study"),
  };
  const label = h("span");
  const pulse = h("span.pulse", "Live");
  const trouble = h("div", { role: "alert" });
  const commands = h("div", { role: "status" });
  let openSite;

  const again = poll(signal, 3, async () => {
    const calendar = (session.calendar = await get("fleet/calendar", signal));
    update(label, calendar.synthetic && badge("warn", "Synthetic data"));
    const inForce = await get("commands", signal);
    const isStopped = inForce.commands.some(({ kind }) => kind === "stop");
    update(commands, [
      commandNotices(inForce.commands, calendar.timezone, openSite),
      isStopped && (await stopConfirmation(signal)),
    ]);
  });
  onTrouble(signal, (reason) => {
    pulse.textContent = reason ? "Not live" : "Live";
    pulse.classList.toggle("lost", Boolean(reason));
    update(
      trouble,
      reason ? h("p.notice.warn", `These figures may be out of date. ${reason}`) : null,
    );
  });

  const { tenant, role } = session.me;
  const bar = h(
    "header",
    h("button.skip", { onclick: () => main.querySelector("h1").focus() }, "Skip to the page"),
    h("span.brand", h("img", { src: "console/icon.svg", alt: "" }), "Stowatt"),
    h("nav", { "aria-label": "Pages" }, Object.values(links)),
    h("div.standing", label, pulse, h("span.who", `${tenant} · ${role}`)),
    action("Emergency stop", () => stopDialog("tenant"), ".danger"),
    h("button.quiet", { onclick: () => signOut() }, "Sign out"),
  );
  const readOnly =
    !mayOperate() &&
    h("p.notice.info", `This key's role is ${role}: it can look, but change nothing.`);

  function markPage(section, name) {
    const current = section === "study" ? "study" : "fleet";
    openSite = section === "sites" ? name : undefined;
    again();
    for (const [page, link] of Object.entries(links))
      link.ariaCurrent = page === current ? "page" : null;
  }
  return {
    element: h("div", bar, h("div.notices", trouble, commands, readOnly), main),
    main,
    markPage,
  };
}
