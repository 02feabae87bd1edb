// Change a site's device, and hand it to an edge agent.

import { get, send } from "../api.js";
import { h } from "../dom.js";
import { choice, dialog, field, fields, numberField, secretSheet, tick } from "../forms.js";
import { title } from "../words.js";
import { changeSite } from "./site.js";

export const DRIVERS = {
  sunspec: "SunSpec inverter",
  modbus: "Maker's own Modbus",
  topic: "Relayed over Kafka",
};
export const SAFE_MODES = {
  rest: "The battery rests",
  "self-consumption": "It stores surplus and covers the load",
  release: "It goes back to its own control",
};

export async function deviceDialog(site) {
  const { device_families: families } = await get("presets");
  const device = site.device ?? { name: "" };
  const whole = (label, name, more) =>
    numberField(label, name, { step: 1, value: device[name], ...more });
  const address = () => [
    field("Host", "host", { required: true, value: device.host }),
    whole("Port", "port", { min: 1, max: 65535, placeholder: "The usual" }),
    whole("Modbus unit", "unit", { max: 255, placeholder: "The usual" }),
  ];
  const makes = families.map((name) => [name, title(name)]);
  const options = {
    sunspec: () => [
      address(),
      whole("Meter's unit", "meter_unit", { max: 255, placeholder: "The same" }),
    ],
    modbus: () => [
      typeof device.family !== "object" &&
        choice("Make", "family", makes, { value: device.family }),
      address(),
      tick("Drive it even if it keeps its last setpoint when the line drops", "allow_no_watchdog", {
        checked: device.allow_no_watchdog,
      }),
    ],
  };
  const rest = h("div.contents", options[device.name]?.());
  const onchange = ({ target }) =>
    rest.replaceChildren(...h("div", options[target.value]?.()).children);
  const kinds = { "": "None", [device.name]: title(device.name) || "None", ...DRIVERS };

  function submit(answers) {
    const name = answers.text("kind");
    const chosen = { name };
    for (const { name: option, type, checked } of rest.querySelectorAll("input, select")) {
      const value = type === "number" ? answers.number(option) : answers.text(option);
      chosen[option] = type === "checkbox" ? checked || undefined : value;
    }
    return changeSite(site, {
      device: name && chosen,
      control: answers.text("control"),
      meter: { source: answers.text("source") },
      safe_mode: answers.text("safe_mode"),
    });
  }
  const drivenBy = { central: "The platform", edge: "An edge agent at the site" };
  const sources = { readings: "Readings sent in", device: "The device's meter" };
  dialog(
    { title: `Device of ${site.id}`, confirm: "Save device", submit },
    fields(
      null,
      choice("Kind of device", "kind", Object.entries(kinds), { value: device.name, onchange }),
      rest,
    ),
    fields(
      "Control",
      choice("Driven by", "control", Object.entries(drivenBy), { value: site.control }),
      choice("Load comes from", "source", Object.entries(sources), { value: site.meter.source }),
      choice("Without a plan", "safe_mode", Object.entries(SAFE_MODES), { value: site.safe_mode }),
    ),
  );
}

export function enrolDialog(site) {
  async function submit(answers) {
    if (site.control !== "edge") await changeSite(site, { control: "edge" });
    const { secret } = await send("POST", "keys", {
      role: "edge",
      site: site.id,
      label: answers.text("label"),
    });
    const hosts = [site.device, site.device?.grid_meter, site.device?.pv_meter].map(
      (one) => one?.host,
    );
    const settings = [
      `STOWATT_URL=${new URL(".", location).href.slice(0, -1)}`,
      `STOWATT_KEY=${secret}`,
      `STOWATT_ALLOWED_DEVICES=${[...new Set(hosts.filter(Boolean))].join()}`,
    ];
    const advice = "Put this in /etc/stowatt/edge.env at the site, and start the agent.";
    return () => secretSheet(`The agent's key for ${site.id}`, advice, settings.join("\n"));
  }
  const effect =
    site.control === "edge"
      ? "This makes another key for the site's agent. Its earlier keys go on working."
      : "The platform stops driving the battery now, and nothing drives it until the agent connects.";
  dialog(
    { title: `Enrol an edge agent for ${site.id}`, confirm: "Enrol agent", submit },
    h("p", effect),
    field("Name of the key", "label", { maxlength: 100, value: `Agent of ${site.id}` }),
  );
}
