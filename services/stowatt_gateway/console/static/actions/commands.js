// Overrides and emergency stops: give them, show them and lift them.

import { path, send } from "../api.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { choice, dialog, field, fields, numberField } from "../forms.js";
import { action } from "../widgets.js";

const MOST_NOTICES = 4;
const KINDS = {
  stop: { name: "Emergency stop", tone: "bad", lift: "Release" },
  override: { name: "Override", tone: "warn", lift: "End override" },
  shadow: { name: "Shadow mode", tone: "info", lift: "Take control" },
};

const reasonField = () =>
  field("Reason", "reason", { maxlength: 200, hint: "Optional; others see it." });
const nameOf = (scope, subject) => (scope === "tenant" ? "the whole fleet" : `${scope} ${subject}`);

function addressOf(kind, scope, subject) {
  return scope === "tenant" ? kind : path`${scope}s/${subject}/${kind}`;
}

export function stopDialog(scope, subject) {
  const target = nameOf(scope, subject);
  async function submit(answers) {
    const reason = answers.text("reason");
    const { warning } = await send("PUT", addressOf("stop", scope, subject), { reason });
    return `The stop has been sent to ${target}. ${warning ?? ""}`.trim();
  }
  dialog(
    { title: `Stop ${target}?`, confirm: `Stop ${target}`, grave: true, submit },
    h(
      "p",
      "This holds every battery concerned at 0 kW until somebody releases it, and so ends any " +
        "peak shaving. A site in shadow mode is not controlled, and does not stop.",
    ),
    reasonField(),
  );
}

export function overrideDialog(site) {
  async function submit(answers) {
    const batteryKw = answers.number("direction") * answers.number("kw");
    const { until } = await send("PUT", addressOf("override", "site", site.id), {
      battery_kw: batteryKw,
      minutes: answers.number("minutes"),
      reason: answers.text("reason"),
    });
    return `${site.id} is overridden until ${format.zonedMoment(until, site.timezone)}.`;
  }
  const rated = site.battery.power_kw;
  const hint = `Up to ${format.kw(rated)}; 0 holds it still.`;
  dialog(
    { title: `Override ${site.id}`, confirm: "Start override", submit },
    h(
      "p",
      "The battery leaves its plan for a while. The grid limits and its own range still hold.",
    ),
    fields(
      null,
      choice("Direction", "direction", [
        [-1, "Discharge"],
        [1, "Charge"],
      ]),
      numberField("Power (kW)", "kw", { required: true, max: rated, hint }),
      numberField("Duration (minutes)", "minutes", {
        required: true,
        min: 1,
        max: 1440,
        value: 30,
      }),
      reasonField(),
    ),
  );
}

/** Those on the open site come first, so that each can be reached, and then the stops. */
export function commandNotices(commands, zone, openSite) {
  const order = Object.keys(KINDS);
  const rank = ({ kind, scope, subject }) =>
    scope === "site" && subject === openSite ? -1 : 2 * order.indexOf(kind) + (scope !== "tenant");
  const sorted = commands.toSorted((one, other) => rank(one) - rank(other));
  const rest = commands.length - MOST_NOTICES;
  return [
    sorted.slice(0, MOST_NOTICES).map((command) => notice(command, zone)),
    rest > 0 &&
      h(
        "p.notice.info",
        `${format.number(rest)} more are in force; each site's page shows its own.`,
      ),
  ];
}

function notice(command, zone) {
  const { kind, scope, subject, reason, until } = command;
  const { name, tone, lift } = KINDS[kind];
  const title = `${name} on ${nameOf(scope, subject)}`;
  const detail = until
    ? `${format.activity(command.battery_kw).toLowerCase()} at ${format.kw(Math.abs(command.battery_kw))} until ${format.zonedMoment(until, zone)}`
    : `since ${format.zonedMoment(command.time, zone)}`;

  async function submit() {
    await send("DELETE", addressOf(kind, scope, subject));
    return `${title} has ended.`;
  }
  const confirm = () =>
    dialog(
      {
        title: `End the ${name.toLowerCase()} on ${nameOf(scope, subject)}?`,
        confirm: lift,
        grave: true,
        submit,
      },
      h(
        "p",
        "The batteries concerned follow their plans again, unless another command holds them.",
      ),
    );
  return h(
    `div.notice.${tone}`,
    h("span", h("strong", title), `, ${detail}. `, reason && h("q", reason)),
    action(lift, confirm, ".small"),
  );
}
