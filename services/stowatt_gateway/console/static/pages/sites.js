// The site table. The gateway searches, sorts and pages, so the browser holds one page of any fleet.

import { addSiteDialog } from "../actions/site.js";
import { query } from "../api.js";
import { h } from "../dom.js";
import { saveCsv } from "../files.js";
import * as format from "../format.js";
import { pagedList, wholeList } from "../lists.js";
import { STATUSES, statusBadge } from "../status.js";
import * as ui from "../widgets.js";

const TYPING_MS = 150;
const LARGE_FLEET = 5000; // Its table is read less often, since each reading sorts it all.

/** After the classes comes what the gateway sorts the column by. */
const COLUMNS = [
  ["Site", nameCell, "", "name"],
  ["Status", statusBadge, "", "status"],
  ["Battery", (site) => format.kw(site.battery_kw), ".num", "battery_kw"],
  ["Charge", charge, ".num.wide", "soc"],
  ["Grid", (site) => format.kw(site.grid_kw), ".num.wide", "grid_kw"],
  [
    "Saving today",
    (one) => format.money(one.saving_today, one.currency),
    ".num.wide",
    "saving_today",
  ],
  ["Group", (site) => site.group && ui.groupLink(site.group), ".wide"],
  ["Tags", (site) => ui.tagLinks(site.tags), ".wide.text"],
];

function nameCell({ id, name, customer_reference: reference }) {
  const more = [name && id, reference].filter(Boolean).join(" · ");
  return [ui.siteLink(id, name), more && h("small", more)];
}

function charge({ soc }) {
  return h("span.charge", soc !== null && ui.gauge("Charge", soc), h("span", format.percent(soc)));
}

export function sitesPage(signal) {
  // The address keeps the view, so that Back returns to it and a link passes it on.
  const view = Object.fromEntries(new URLSearchParams(location.hash.split("?")[1]));
  const remember = () => signal.aborted || history.replaceState(null, "", `#/sites${query(view)}`);
  const add = ui.action("Add a site", addSiteDialog, ".primary");
  return [
    ui.heading("Sites", "Find a site by its name, customer reference, tag or id.", add),
    sitesCard(signal, "All sites", view, remember),
  ];
}

/** `view` has the gateway's parameters, and is changed as the user searches and sorts. */
export function sitesCard(signal, title, view, changed) {
  view.sort ??= "name";
  let seconds = 5;
  function change(changes) {
    Object.assign(view, changes);
    changed?.();
    list.restart();
  }
  let typing;
  const search = h("input.search", {
    type: "search",
    placeholder: "Search  ( / )",
    "aria-label": "Search sites",
    maxlength: 100,
    value: view.q,
    oninput() {
      clearTimeout(typing);
      typing = setTimeout(() => change({ q: search.value }), TYPING_MS);
    },
  });
  const names = Object.entries(STATUSES).map(([status, [name]]) => [status, name]);
  const status = ui.filter(
    "Status",
    { "": "Any status", ...Object.fromEntries(names) },
    () => change({ status: status.value }),
    view.status,
  );
  function dropTag() {
    tag.remove();
    search.focus();
    change({ tag: "" });
  }
  const tag = view.tag && ui.button(`Tag: ${view.tag} ✕`, dropTag, ".small");

  function sortable([name, cell, classes, sort]) {
    if (!sort) return [name, cell, classes];
    const order = view.sort === sort && (view.descending ? "descending" : "ascending");
    const onclick = () => change({ sort, descending: order === "ascending" });
    return [h("button.sort", { type: "button", onclick }, name), cell, classes, order];
  }
  const nothing = () =>
    view.q || view.status || view.tag ? "No site matches." : "There are no sites yet.";
  const columns = COLUMNS.filter(([name]) => !(view.group && name === "Group"));
  const list = pagedList(signal, {
    noun: "sites",
    address: "fleet/sites",
    limit: 25,
    seconds: () => seconds,
    asked: () => view,
    show: ({ sites }) => ui.tableOr(nothing(), "Sites", columns.map(sortable), sites),
    summary({ sites, total }, before) {
      if (total > LARGE_FLEET) seconds = 20;
      const [from, to, all] = [before + 1, before + sites.length, total].map((n) =>
        format.number(n),
      );
      return sites.length > 0 && `${from}–${to} of ${all}`;
    },
  });

  // In order of their ids, in which no site can change pages meanwhile.
  const everySite = () => wholeList("fleet/sites", "sites", { ...view, sort: "", descending: "" });
  const save = ui.button("Export", async () => saveCsv("sites", await everySite()), ".small");
  return ui.card(title, list.parts, tag, search, status, save);
}
