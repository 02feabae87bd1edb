// Lists that come in pages.

import { get, query } from "./api.js";
import { h, update } from "./dom.js";
import { poll } from "./live.js";

/** Previous and Next over cursors. `turn` is called when `after` has changed. */
export function pager(noun, turn) {
  let cursors = [];
  let next = null;

  // The buttons are never truly disabled, which would drop the keyboard's focus on the last page.
  const button = (text, onclick) =>
    h("button.small", { type: "button", "aria-label": `${text} ${noun}`, onclick }, text);
  const back = button("Previous", () => cursors.length && go(cursors.slice(0, -1)));
  const forward = button("Next", () => next && go([...cursors, next]));
  const element = h("div.controls", { hidden: true }, back, forward);

  function go(to) {
    [cursors, next] = [to, null];
    turn();
  }
  function show(following) {
    next = following;
    back.ariaDisabled = !cursors.length;
    forward.ariaDisabled = !next;
    element.hidden = !cursors.length && !next;
  }
  return {
    element,
    get after() {
      return cursors.at(-1);
    },
    get number() {
      return cursors.length;
    },
    restart: () => go([]),
    show,
    /** For a list that the browser has whole: the rows of this page. */
    slice(rows, size) {
      const end = (cursors.length + 1) * size;
      show(end < rows.length && end);
      return rows.slice(end - size, end);
    },
  };
}

/**
 * One page at a time of the API's list at `address`, kept fresh. `asked` gives its parameters,
 * `show` turns an answer into elements, and `summary` into the words beside the pager.
 */
export function pagedList(signal, { noun, address, limit, asked, show, summary, seconds = 3 }) {
  const [rows, words] = [h("div.list"), h("span.muted", { role: "status" })];
  const pages = pager(noun, () => again());
  const current = () => address + query({ ...asked?.(), after: pages.after, limit });
  const again = poll(signal, seconds, async () => {
    const sent = current();
    const answer = await get(sent, signal);
    if (sent !== current()) return;
    pages.show(answer.next);
    update(rows, show(answer));
    update(words, summary?.(answer, pages.number * limit));
  });
  return { parts: [rows, h("div.card-foot", words, pages.element)], restart: pages.restart };
}

/** The entries under `name` of every page. */
export async function wholeList(address, name, asked, signal) {
  const entries = [];
  for (let page = {}; page.next !== null; entries.push(...page[name])) {
    page = await get(address + query({ ...asked, after: page.next, limit: 1000 }), signal);
  }
  return entries;
}
