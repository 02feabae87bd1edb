// Who is told of alerts: e-mail addresses and webhooks, and how their messages have fared.

import { get, path, send } from "../api.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { choice, dialog, field, fields, secretSheet, sheet } from "../forms.js";
import { poll } from "../live.js";
import { session } from "../session.js";
import { action, badge, button, card, empty, heading, tableOr, toast } from "../widgets.js";
import { plain } from "../words.js";

const KINDS = {
  recipients: {
    title: "E-mail",
    noun: "recipient",
    target: ["E-mail address", "address", "email"],
  },
  webhooks: { title: "Webhooks", noun: "webhook", target: ["URL", "url", "url"] },
};
const LEVELS = {
  info: "Every alert",
  warning: "Warnings and critical alerts",
  critical: "Critical alerts",
};
const STATES = {
  ok: ["good", "No failures"],
  failing: ["bad", "Failing"],
  disabled: ["plain", "Switched off"],
  pending: ["warn", "Waiting"],
  delivered: ["good", "Delivered"],
  failed: ["bad", "Failed"],
};
const stateBadge = ({ state }) => badge(...STATES[state]);

export const destinationsPage = (signal) => [
  heading("Notifications", "Who is told when an alert begins or ends."),
  Object.keys(KINDS).map((kind) => kindCard(signal, kind)),
];

function kindCard(signal, kind) {
  const { title, noun } = KINDS[kind];
  const list = h("div.list");
  poll(signal, 3, async () => {
    const found = (await get(kind, signal))[kind];
    update(
      list,
      found.length ? found.map((one) => line(kind, one)) : empty(`There is no ${noun} yet.`),
    );
  });
  return card(
    title,
    list,
    action(`Add a ${noun}`, () => addDialog(kind), ".small"),
  );
}

function line(kind, { id, label, url, address: mail, min_severity: level, status }) {
  const [address, name] = [path`${kind}/${id}`, label || (url ?? mail)];
  async function test() {
    await send("POST", `${address}/test`);
    toast("A test message is on its way. See Messages for how it went.");
  }
  const waiting = status.waiting && `${format.number(status.waiting)} waiting`;
  return h(
    "div.item",
    h(
      "div.row",
      h("span.spaced", stateBadge(status), h("strong", name)),
      h(
        "div.controls",
        button("Messages", () => deliveriesSheet(address, name), ".small"),
        action("Send a test", test, ".small"),
        url && action("Renew secret", () => renewDialog(address, name), ".small"),
        action("Remove", () => removeDialog(address, name), ".small.grave"),
      ),
    ),
    h("p.muted", [label && (url ?? mail), LEVELS[level], waiting].filter(Boolean).join(" · ")),
    status.state !== "ok" && status.last_error && h("p", plain(status.last_error)),
  );
}

const showSecret = (secret) => () =>
  secretSheet(
    "The webhook's secret",
    "The receiver checks each message's signature with it.",
    secret,
  );

function addDialog(kind) {
  const { noun, target } = KINDS[kind];
  const [label, name, type] = target;
  async function submit(answers) {
    const names = [name, "label", "min_severity"];
    const { secret } = await send(
      "POST",
      kind,
      Object.fromEntries(names.map((one) => [one, answers.text(one)])),
    );
    return secret ? showSecret(secret) : `The ${noun} is added.`;
  }
  dialog(
    { title: `Add a ${noun}`, confirm: `Add ${noun}`, submit },
    field(label, name, { type, required: true }),
    fields(
      null,
      field("Name", "label", { maxlength: 100, hint: "Optional." }),
      choice("Is told of", "min_severity", Object.entries(LEVELS), { value: "warning" }),
    ),
  );
}

function renewDialog(address, name) {
  const submit = async () => showSecret((await send("POST", `${address}/rotate`)).secret);
  dialog(
    { title: `Renew the secret of ${name}?`, confirm: "Renew secret", submit },
    h("p", "For one more day, messages are signed with the old secret too."),
  );
}

function removeDialog(address, name) {
  const submit = () => send("DELETE", address).then(() => `${name} is removed.`);
  dialog(
    { title: `Remove ${name}?`, confirm: "Remove", grave: true, submit },
    h("p", "It is told of no more alerts, not even those that are waiting."),
  );
}

async function deliveriesSheet(address, name) {
  const { deliveries } = await get(`${address}/deliveries`);
  const columns = [
    ["Time", ({ created }) => format.moment(created, session.calendar.timezone)],
    ["Message", ({ summary, error }) => [summary, error && h("small", plain(error))], ".text"],
    ["State", (one) => [stateBadge(one), h("small", format.count(one.attempts, "attempt"))]],
  ];
  sheet(
    `Messages to ${name}`,
    tableOr("Nothing has been sent yet.", "Messages", columns, deliveries),
  );
}
