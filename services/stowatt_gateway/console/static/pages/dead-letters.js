// Records that a service could not handle: why, and the ways to be rid of them.

import { get, send } from "../api.js";
import { h, update } from "../dom.js";
import * as format from "../format.js";
import { dialog } from "../forms.js";
import { poll } from "../live.js";
import { session } from "../session.js";
import { action, card, empty, heading } from "../widgets.js";
import { plain, title } from "../words.js";

const WAYS = {
  replay: [
    "Replay",
    "Replayed",
    "Each record is sent again. One that fails again comes back here.",
  ],
  discard: ["Discard", "Discarded", "What each record held is not used, and it leaves this list."],
};

export function deadLettersPage(signal) {
  const [list, all, count] = [h("div.list"), h("div.controls"), h("span.muted")];
  poll(signal, 10, async () => {
    const { letters, total } = await get("dead-letters?limit=50", signal);
    update(list, total ? letters.map(line) : empty("Every record has been handled."));
    update(all, total > 1 && buttons(letters, " these"));
    update(
      count,
      total > letters.length && `The oldest ${letters.length} of ${format.number(total)}`,
    );
  });
  return [
    heading(
      "Dead letters",
      "Records that a service could not handle. Mend the cause, then replay them.",
    ),
    card("Set aside", list, count, all),
  ];
}

function line(letter) {
  const kind = title(letter.topic.split(".").at(-2) ?? letter.topic);
  const time = format.moment(letter.time, session.calendar.timezone);
  return h(
    "div.item",
    h(
      "div.row",
      h(
        "span.spaced",
        h("strong", kind),
        h("span.muted", `Refused by ${letter.service} · ${time}`),
      ),
      h("div.controls", buttons([letter])),
    ),
    h("p", plain(letter.reason)),
    h(
      "details",
      h("summary", `The record${letter.body_is_base64 ? ", in Base64" : ""}`),
      h("pre", letter.body),
    ),
  );
}

const buttons = (letters, which = "") =>
  Object.entries(WAYS).map(([way, [verb]]) =>
    action(verb + which, () => confirm(way, letters), ".small"),
  );

function confirm(way, letters) {
  const [verb, done, effect] = WAYS[way];
  async function submit() {
    const { closed, refused } = await send("POST", `dead-letters/${way}`, {
      ids: letters.map(({ id }) => id),
    });
    const [reason] = Object.values(refused);
    if (!closed.length) throw new Error(reason);
    return `${done} ${format.count(closed.length, "record")}.${reason ? ` The rest stay. ${plain(reason)}` : ""}`;
  }
  const title = `${verb} ${format.count(letters.length, "record")}?`;
  dialog({ title, confirm: verb, grave: way === "discard", submit }, h("p", effect));
}
