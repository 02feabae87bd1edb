// Alerts: those that are active, who has acknowledged them, and their history.

import { path, send } from "../api.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { dialog, field, tick } from "../forms.js";
import { pagedList } from "../lists.js";
import { session } from "../session.js";
import * as ui from "../widgets.js";
import { plain, title } from "../words.js";

const SEVERITIES = { critical: "bad", warning: "warn", info: "info" };
const CHANGES = { began: "Began", ended: "Ended", acknowledged: "Acknowledged" };
// The other codes read well as they are.
const TITLES = {
  "agent-duplicate": "Second agent",
  "agent-storage": "Agent cannot store",
  "backfill-unbilled": "Old readings not billed",
  "device-blind": "Device reading missing",
  "device-shortfall": "Battery not following",
  "device-taken": "Device belongs to another site",
  "event-short": "Event planned short",
  "fallback-failed": "Fallback price feed failed",
  "feed-failed": "Price feed failed",
  "group-blind": "A member's load is unknown",
  "group-failed": "Group planning failed",
  "group-limit": "Plan exceeds the group's limit",
  "history-away": "History unreachable",
  "import-limit": "Import limit at risk",
  "openadr-failed": "Grid program failing",
  "plan-failed": "Planning failed",
};

const titleOf = ({ code }) => TITLES[code] ?? title(code);
const severityBadge = ({ severity }) => ui.badge(SEVERITIES[severity], title(severity));
const when = (time) => format.moment(time, session.calendar.timezone);

function subjectOf({ subject, subject_kind: kind }) {
  if (kind === "program") return h("a", { href: path`#/programs/${subject}` }, subject);
  if (kind === "site") return ui.siteLink(subject);
  return kind === "group" ? ui.groupLink(subject) : h("span", subject);
}

export function alertsPage(signal) {
  const changed = () => list.restart();
  const severity = ui.filter(
    "Severity",
    { "": "Any severity", critical: "Critical", warning: "Warning", info: "Info" },
    changed,
  );
  const acknowledged = ui.filter(
    "Acknowledgement",
    { "": "Acknowledged or not", false: "Not acknowledged", true: "Acknowledged" },
    changed,
  );
  const asked = () => ({ severity: severity?.value, acknowledged: acknowledged.value });
  const list = activeAlerts(signal, 20, asked);
  return [
    ui.heading("Alerts", "Acknowledge an alert to tell others that it is in hand."),
    ui.card("Active", list.parts, severity, acknowledged),
    alertHistoryCard(signal),
  ];
}

/** With `about`, a subject and its kind, it has only theirs, and is hidden while there are none. */
export function alertsCard(signal, about) {
  const list = activeAlerts(signal, about ? 20 : 4, () => about);
  const element = ui.card(
    "Alerts",
    list.parts,
    !about && h("a", { href: "#/alerts" }, "All alerts"),
  );
  element.classList.toggle("only-with-items", Boolean(about));
  return element;
}

function activeAlerts(signal, limit, asked) {
  const nothing = () =>
    Object.values(asked() ?? {}).some(Boolean) ? "No alert matches." : "No alerts are active.";
  const show = ({ alerts }) =>
    alerts.length ? alerts.map((one) => line(one, asked()?.subject)) : ui.empty(nothing());
  return pagedList(signal, { noun: "alerts", address: "alerts", limit, asked, show });
}

function line(alert, isOnOwnPage) {
  const { acknowledgement: taken } = alert;
  return h(
    "div.item",
    h(
      "div.row",
      h(
        "span.spaced",
        severityBadge(alert),
        h("strong", titleOf(alert)),
        !isOnOwnPage && subjectOf(alert),
      ),
      h(
        "div.controls",
        h("span.muted", when(alert.time)),
        !taken && ui.action("Acknowledge", () => acknowledgeDialog(alert), ".small"),
      ),
    ),
    h("p", plain(alert.message)),
    taken &&
      h(
        "p.muted",
        `Acknowledged by ${taken.by}, ${when(taken.time)}. `,
        taken.note && h("q", taken.note),
      ),
  );
}

function acknowledgeDialog(alert) {
  const { subject, code } = alert;
  async function submit(answers) {
    const note = answers.text("note");
    if (answers.has("all")) {
      const { acknowledged } = await send("POST", "alerts/acknowledge", { code, note });
      return `Acknowledged ${format.count(acknowledged, "alert")}.`;
    }
    await send("POST", path`alerts/${subject}/${code}/acknowledge`, { note });
    return "The alert is acknowledged.";
  }
  dialog(
    { title: `${titleOf(alert)}: ${subject}`, confirm: "Acknowledge", submit },
    h("p", "The alert stays active until its cause is gone."),
    field("Note", "note", { maxlength: 200, hint: "Optional; others see it." }),
    tick("Acknowledge every alert of this kind in the fleet", "all"),
  );
}

export function alertHistoryCard(signal, about) {
  const details = ({ change, message, by, note }) =>
    change === "acknowledged"
      ? [`By ${by}. `, note && h("q", note)]
      : change === "began" && plain(message);
  const columns = [
    ["Time", ({ time }) => when(time)],
    ["Alert", (one) => [titleOf(one), !about && h("small", subjectOf(one))]],
    ["Change", ({ change }) => CHANGES[change]],
    ["Severity", severityBadge, ".wide"],
    ["Details", details, ".wide.text"],
  ];
  const list = pagedList(signal, {
    noun: "changes",
    address: "alerts/history",
    limit: 15,
    seconds: 5,
    asked: () => about,
    show: ({ changes }) =>
      ui.tableOr("There has been no alert.", "Alert history", columns, changes),
  });
  return ui.card("Alert history", list.parts);
}
