// Fields, forms and dialogs.

import { h, uniqueId } from "./dom.js";
import { refresh } from "./live.js";
import { button, toast } from "./widgets.js";
import { plain } from "./words.js";

function labelled(label, control, hint) {
  control.id = uniqueId();
  const help = hint && h("small", { id: uniqueId() }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  return h("div.field", h("label", { for: control.id }, label), control, help || null);
}

export function field(label, name, { hint, suggestions, ...attributes } = {}) {
  const list = suggestions && h("datalist", { id: uniqueId() }, suggestions.map(option));
  const input = h("input", { name, autocomplete: "off", list: list?.id, ...attributes });
  const whole = labelled(label, input, hint);
  if (list) whole.append(list);
  return whole;
}

export const numberField = (label, name, attributes) =>
  field(label, name, { type: "number", step: "any", min: 0, ...attributes });

/** Each choice is a value, or [value, text]. */
export function choice(label, name, choices, { value, hint, ...attributes } = {}) {
  const select = h("select", { name, ...attributes }, choices.map(option));
  if (value !== undefined) select.value = value;
  return labelled(label, select, hint);
}

function option(given) {
  const [value, text] = Array.isArray(given) ? given : [given, given];
  return h("option", { value }, text);
}

export const tick = (label, name, attributes) =>
  h("label.tick", h("input", { type: "checkbox", name, ...attributes }), label);

export const fields = (legend, ...parts) =>
  h("fieldset", legend && h("legend", legend), h("div.fields", parts));

export const textArea = (label, name, text, hint) =>
  labelled(label, h("textarea", { name, rows: 16, spellcheck: "false" }, text), hint);

/** A set of fields for each of `items`, to which the user may add. `Answers.each` reads them. */
export function repeated(legend, noun, items, fieldsOf) {
  const add = button(`Add a ${noun}`, () => addRow().querySelector("input").focus(), ".small");
  const rows = h("div");
  function addRow(item) {
    const remove = () => (row.remove(), add.focus());
    const row = h("div.fields.repeat", fieldsOf(item), button(`Remove ${noun}`, remove, ".small"));
    return rows.appendChild(row);
  }
  for (const item of items) addRow(item);
  return h("fieldset", h("legend", legend), rows, add);
}

/** What a form holds. A field that is left empty is undefined, so JSON leaves it out. */
class Answers extends FormData {
  text(name) {
    return this.get(name)?.trim() || undefined;
  }

  number(name) {
    return this.text(name) && Number(this.text(name));
  }

  /** Words that are set off by commas. */
  list(name) {
    return (this.text(name) ?? "")
      .split(",")
      .map((word) => word.trim())
      .filter(Boolean);
  }

  /** The answers of each repeated set. Every set must have the fields that are named `prefix.…`. */
  each(prefix) {
    const sets = [];
    for (const name of new Set(this.keys())) {
      if (!name.startsWith(`${prefix}.`)) continue;
      this.getAll(name).forEach((value, index) =>
        (sets[index] ??= new Answers()).set(name.slice(prefix.length + 1), value),
      );
    }
    return sets;
  }
}

/** A form that calls `submit` with its answers, one call at a time, and shows a refusal. */
export function form(submit, parts, buttons) {
  const refusal = h("p.refusal", { role: "alert" });
  const element = h("form", parts, refusal, h("div.buttons", buttons));
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (element.hasAttribute("aria-busy")) return;
    element.setAttribute("aria-busy", "true");
    refusal.textContent = "";
    try {
      await submit(new Answers(element));
    } catch (error) {
      const labelOf = (name) => element.elements.namedItem(name)?.labels?.[0]?.textContent;
      refusal.textContent = plain(error.message, labelOf);
      if (element.isConnected) refusal.scrollIntoView({ block: "nearest" });
      else toast(refusal.textContent); // Its dialog was closed meanwhile, and it must not look done.
    } finally {
      element.removeAttribute("aria-busy");
    }
  };
  return element;
}

function modal(title, ...parts) {
  const id = uniqueId();
  const element = h("dialog", { "aria-labelledby": id, onclose: () => element.remove() });
  element.append(h("h2", { id }, title), ...parts);
  document.body.append(element);
  element.showModal();
  return element;
}

/**
 * A modal form. `submit` returns what to tell the user once it is done, or else what to do next.
 * In a grave one the focus starts on Back, so that a second Enter confirms nothing.
 */
export function dialog({ title, confirm, grave = false, submit }, ...parts) {
  const finish = async (answers) => {
    const outcome = await submit(answers);
    element.close();
    if (typeof outcome === "function") outcome();
    else toast(outcome);
    refresh();
  };
  const buttons = [
    h("button", { type: "button", autofocus: grave, onclick: () => element.close() }, "Back"),
    h(grave ? "button.danger" : "button.primary", confirm),
  ];
  const element = modal(title, form(finish, parts, buttons));
  return element;
}

/** A modal that only shows something. */
export function sheet(title, ...parts) {
  const close = () => element.close();
  const element = modal(title, form(close, parts, h("button.primary", "Done")));
}

/** For what the gateway gives only once. */
export function secretSheet(title, advice, secret) {
  const text = h("pre", { tabindex: 0 }, secret);
  async function copy() {
    getSelection().selectAllChildren(text); // Without TLS there is no clipboard to write to.
    await navigator.clipboard?.writeText(secret);
  }
  const warning = h("strong", " It is shown only this once.");
  sheet(title, h("p", advice, warning), text, h("div", button("Copy", copy, ".small")));
}
