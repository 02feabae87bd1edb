// Who changed or commanded what, and when.

import { h } from "../dom.js";
import { saveCsv } from "../files.js";
import * as format from "../format.js";
import { sheet } from "../forms.js";
import { pagedList, wholeList } from "../lists.js";
import { session } from "../session.js";
import { badge, button, card, empty, facts, heading, isAdmin, tableOr } from "../widgets.js";

/** A request, with * for each name in its path, and what it does. {n} is the nth of those names. */
const DEEDS = {
  "POST sites": "Add a site",
  "POST fleet/sites": "Add sites",
  "PUT sites/*": "Change site {1}",
  "PATCH sites/*": "Change site {1}",
  "DELETE sites/*": "Delete site {1}",
  "DELETE sites/*/history": "Erase the history of site {1}",
  "PUT sites/*/override": "Override site {1}",
  "DELETE sites/*/override": "End the override of site {1}",
  ...everywhere("PUT", "stop", "Stop"),
  ...everywhere("DELETE", "stop", "Release the stop on"),
  ...everywhere("PUT", "shadow", "Start shadow mode for"),
  ...everywhere("DELETE", "shadow", "Take control of"),
  "POST sites/*/statements/*/close": "Close {2} for site {1}",
  "POST fleet/statements/*/close": "Close {1} for every site",
  "PUT called-days/*/*": "Call {2} as a {1} day",
  "DELETE called-days/*/*": "Withdraw {2} as a {1} day",
  "PUT sites/*/called-days/*/*": "Call {3} as a {2} day at site {1}",
  "DELETE sites/*/called-days/*/*": "Withdraw {3} as a {2} day at site {1}",
  "POST groups": "Create a group",
  "PUT groups/*": "Change group {1}",
  "DELETE groups/*": "Delete group {1}",
  "POST groups/*/offers": "Ask what group {1} can give",
  "POST groups/*/events": "Call an event on group {1}",
  "DELETE groups/*/events/*": "Cancel an event on group {1}",
  "POST alerts/acknowledge": "Acknowledge all alerts of a kind",
  "POST alerts/*/*/acknowledge": "Acknowledge an alert of {1}",
  "POST prices/*": "Send prices for market {1}",
  "POST prices/*/file": "Upload prices for market {1}",
  "PUT prices/*/feed": "Set the feed of market {1}",
  "DELETE prices/*/feed": "Remove the feed of market {1}",
  "POST keys": "Create a key",
  "POST keys/*/rotate": "Rotate key {1}",
  "DELETE keys/*": "Revoke key {1}",
  "POST webhooks": "Add a webhook",
  "POST webhooks/*/test": "Test a webhook",
  "POST webhooks/*/rotate": "Renew a webhook's secret",
  "DELETE webhooks/*": "Remove a webhook",
  "POST recipients": "Add an e-mail recipient",
  "POST recipients/*/test": "Test an e-mail recipient",
  "DELETE recipients/*": "Remove an e-mail recipient",
  "PUT openadr/programs/*": "Save grid program {1}",
  "DELETE openadr/programs/*": "Leave grid program {1}",
  "POST dead-letters/replay": "Replay dead letters",
  "POST dead-letters/discard": "Discard dead letters",
  "POST uploads": "Upload a file",
  "POST jobs/*": "Start a study",
  "POST jobs/*/cancel": "Cancel a study",
};

function everywhere(method, kind, words) {
  return {
    [`${method} ${kind}`]: `${words} the whole fleet`,
    [`${method} groups/*/${kind}`]: `${words} group {1}`,
    [`${method} sites/*/${kind}`]: `${words} site {1}`,
  };
}

function deedOf({ method, path, body, status }) {
  const request = `${method} ${path.replace("/v1/", "")}`;
  const made = status === 201 && ["/v1/sites", "/v1/groups"].includes(path) && body?.id;
  for (const [shape, words] of Object.entries(DEEDS)) {
    const names = request.match(`^${shape.replaceAll("*", "([^/]+)")}$`);
    if (names)
      return words.replace(/{(\d)}/g, (_, place) => names[place]) + (made ? `: ${made}` : "");
  }
  return `${method} ${path}`;
}

function outcomeOf({ status }) {
  if (!status) return badge("warn", "Unknown");
  return status < 400
    ? badge("good", "Done")
    : badge("bad", status === 403 ? "Not allowed" : "Refused");
}

const whoOf = ({ label, key_id: keyId }) => label || `Key ${keyId}`;
const timeOf = ({ time }) => format.fullMoment(time, session.calendar.timezone);

function details(entry) {
  sheet(
    deedOf(entry),
    facts(
      ["Time", timeOf(entry)],
      ["Who", whoOf(entry)],
      ["Role", entry.role ?? "Direct access to the servers"],
      ["Key", entry.key_id],
      ["From", entry.address],
      ["Outcome", outcomeOf(entry)],
    ),
    h(
      "details",
      h("summary", "The request"),
      h(
        "pre",
        `${entry.method} ${entry.path} ${new URLSearchParams(entry.query)}\n`,
        entry.body && JSON.stringify(entry.body, null, 2),
      ),
    ),
  );
}

const COLUMNS = [
  ["Time", timeOf, ".wide"],
  ["Who", (entry) => [whoOf(entry), h("small", entry.role)], ".wide"],
  [
    "What",
    (entry) => [deedOf(entry), h("small.narrow", `${whoOf(entry)} · ${timeOf(entry)}`)],
    ".text",
  ],
  ["Outcome", outcomeOf],
  ["", (entry) => button("Details", () => details(entry), ".small"), ".num"],
];

async function exportTrail() {
  const row = (entry) => ({
    time: entry.time,
    who: whoOf(entry),
    role: entry.role,
    what: deedOf(entry),
    request: `${entry.method} ${entry.path}`,
    status: entry.status,
    address: entry.address,
  });
  saveCsv("audit-trail", (await wholeList("audit", "entries")).map(row));
}

export function auditPage(signal) {
  const head = heading(
    "Audit trail",
    "Every change and command, with who asked for it, newest first.",
  );
  if (!isAdmin()) return [head, card("Entries", empty("Only an admin may read the audit trail."))];
  const show = ({ entries }) =>
    tableOr("Nothing has been changed yet.", "Audit trail", COLUMNS, entries);
  const list = pagedList(signal, {
    noun: "entries",
    address: "audit",
    limit: 25,
    seconds: 5,
    show,
  });
  return [head, card("Entries", list.parts, button("Export", exportTrail, ".small"))];
}
