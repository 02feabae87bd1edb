// The OpenADR programs that the fleet follows, and what became of each of their events.

import { leaveProgramDialog, programDialog } from "../actions/program.js";
import { get, path } from "../api.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { pager } from "../lists.js";
import { poll } from "../live.js";
import { session } from "../session.js";
import * as ui from "../widgets.js";
import { plain, title } from "../words.js";

const EVENTS_A_PAGE = 15;
const TONES = { applied: "good", waiting: "info", "passed-over": "warn", cancelled: "plain" };

const when = (time) => format.moment(time, session.calendar.timezone);

function health({ status }) {
  if (status.failures) return ui.badge("bad", "Failing");
  return status.last_success
    ? ui.badge("good", "Connected")
    : ui.badge("plain", "Not yet heard from");
}

export function programsPage(signal) {
  const rows = h("div");
  const columns = [
    [
      "Program",
      ({ name, url }) => [h("a", { href: path`#/programs/${name}` }, name), h("small.wide", url)],
    ],
    ["State", health],
    ["Last heard from", ({ status }) => status.last_success && when(status.last_success), ".wide"],
    ["Group", ({ group }) => group && ui.groupLink(group), ".wide"],
    ["Market", ({ market }) => market, ".wide"],
  ];
  poll(signal, 5, async () => {
    const { programs } = await get("openadr/programs", signal);
    update(rows, ui.tableOr("The fleet follows no program.", "Programs", columns, programs));
  });
  const add = ui.action("Follow a program", () => programDialog(), ".primary");
  const subtitle = "Prices, limits and events that a grid operator sends by OpenADR.";
  return [ui.heading("Grid programs", subtitle, add), ui.card("Followed", rows)];
}

export async function programPage(signal, name) {
  const address = path`openadr/programs/${name}`;
  let program = await get(address, signal);
  const [terms, rows] = [h("div"), h("div.list")];
  const pages = pager("events", () => again());
  const again = poll(signal, 5, async () => {
    const [latest, { events }] = await Promise.all([
      get(address, signal),
      get(`${address}/events`, signal),
    ]);
    update(terms, termsView((program = latest)));
    const lines = pages
      .slice(events, EVENTS_A_PAGE)
      .map((event) => eventLine(event, program.group));
    update(rows, lines.length ? lines : ui.empty("It has sent no event."));
  });
  return [
    ui.heading(
      name,
      "A grid operator's program, followed by OpenADR.",
      ui.action("Edit program", () => programDialog(program)),
      ui.action("Leave program", () => leaveProgramDialog(name), ".grave"),
    ),
    ui.card("Connection", terms),
    ui.card("Events", rows, pages.element),
  ];
}

function termsView(program) {
  const { status, group, market } = program;
  return ui.facts(
    ["State", health(program)],
    ["Trouble", status.failures && `${plain(status.last_error)} Its events stand meanwhile.`],
    ["Last heard from", status.last_success && when(status.last_success)],
    ["Server", `${program.url}, OpenADR ${program.version}`],
    ["Limits and events go to", group && ui.groupLink(group)],
    ["Prices go to", market && `Market ${market}`],
    ["Export prices go to", program.export_market && `Market ${program.export_market}`],
  );
}

function eventLine(event, group) {
  const { id, name, start, end, status, reason, reports_sent: reports } = event;
  const span = start && (end ? `${when(start)} to ${when(end)}` : `From ${when(start)}`);
  return h(
    "div.item",
    h(
      "div.row",
      h("span.spaced", ui.badge(TONES[status], title(status)), h("strong", name ?? `Event ${id}`)),
      h("span.muted", span),
    ),
    h(
      "p",
      plain(reason),
      " ",
      group &&
        event.group_events.length > 0 &&
        h("a", { href: path`#/groups/${group}` }, "See the delivery"),
    ),
    reports > 0 && h("p.muted", `${format.count(reports, "report")} sent.`),
    event.report_error && h("p.refusal", `A report failed. ${plain(event.report_error)}`),
  );
}
