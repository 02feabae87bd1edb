// See what a group can give, call an event on it, or cancel one.

import { get, path, send } from "../api.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { choice, dialog, fields, numberField } from "../forms.js";
import { poll } from "../live.js";
import { button, table } from "../widgets.js";
import { plain } from "../words.js";

const QUARTER = 15 * 60_000;
const DURATIONS = [15, 30, 60, 90, 120, 180, 240];

export async function eventDialog(groupId) {
  const { now, timezone } = await get("fleet/calendar");
  const first = (Math.floor(Date.parse(now) / QUARTER) + 1) * QUARTER;
  const starts = Array.from({ length: 96 }, (_, index) => first + index * QUARTER);
  // With an id of its own, a call that is sent again after a lost answer is not made twice.
  const id = crypto.getRandomValues(new Uint32Array(1))[0].toString(16);

  const offer = h("div.offer", { role: "status" });
  let asking = new AbortController();

  function chosenWindow() {
    const [start, minutes] = ["start", "minutes"].map((name) => Number(inputs[name].value));
    return { start: new Date(start), end: new Date(start + minutes * 60_000) };
  }
  function ask() {
    asking.abort();
    asking = new AbortController();
    showOffer(asking, offer, groupId, chosenWindow(), (kw) => (inputs.reduction_kw.value = kw));
  }
  async function submit(answers) {
    const event = { id, ...chosenWindow(), reduction_kw: answers.number("reduction_kw") };
    await send("POST", path`groups/${groupId}/events`, event);
    return `The event is called on ${groupId}.`;
  }
  const times = starts.map((start) => [start, format.zonedMoment(start, timezone)]);
  const lengths = DURATIONS.map((minutes) => [minutes, `${minutes} minutes`]);
  const element = dialog(
    { title: `Call an event on ${groupId}`, confirm: "Call event", submit },
    h("p", "The group imports less than it had planned to, as far as its batteries allow."),
    fields(
      null,
      choice("Start", "start", times, { onchange: ask }),
      choice("Duration", "minutes", lengths, { value: 60, onchange: ask }),
    ),
    offer,
    fields(null, numberField("Reduction (kW)", "reduction_kw", { required: true })),
  );
  const inputs = element.querySelector("form").elements;
  element.addEventListener("close", () => asking.abort());
  ask();
}

/** Ask the planner, and show its answer in `place` unless `asking` has been aborted by then. */
function showOffer(asking, place, groupId, window, use) {
  const address = path`groups/${groupId}/offers`;
  update(place, h("p.muted", "Working out what the group can give…"));
  let offer;
  poll(asking.signal, 0.5, async () => {
    const asked = offer ? get(address + path`/${offer.id}`) : send("POST", address, window);
    offer = await asked.catch((error) => ({ status: "failed", error: error.message }));
    if (asking.signal.aborted || offer.status === "pending") return;
    asking.abort();
    update(place, offerView(offer, use));
  });
}

function offerView({ status, error, steps, currency }, use) {
  if (status === "failed") return h("p", `What it can give is not known. ${plain(error)}`);
  if (!steps.length) return h("p", "The group can give nothing at that time.");
  const roundedDown = (step) => Math.floor(step.reduction_kw * 10) / 10;
  const columns = [
    ["Reduction", (step) => format.kw(roundedDown(step))],
    ["Cost to the sites", (step) => format.money(step.cost, currency), ".num"],
    ["", (step) => button("Use", () => use(roundedDown(step)), ".small"), ".num"],
  ];
  const most = h("strong", format.kw(roundedDown(steps.at(-1))));
  return [
    h("p", "The group can give up to ", most, " at that time."),
    table("Offer", columns, steps),
  ];
}

export function cancelEventDialog(groupId, event) {
  async function submit() {
    await send("DELETE", path`groups/${groupId}/events/${event.id}`);
    return `The event on ${groupId} is cancelled.`;
  }
  dialog(
    { title: `Cancel the event on ${groupId}?`, confirm: "Cancel event", grave: true, submit },
    h("p", `The group no longer has to give ${format.kw(event.reduction_kw)}.`),
  );
}
