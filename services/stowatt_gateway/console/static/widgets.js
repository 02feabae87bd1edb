// The parts that pages are made of.

import { path, query } from "./api.js";
import { h, uniqueId } from "./dom.js";
import { mayOperate, session } from "./session.js";
import { plain } from "./words.js";

const TOAST_SECONDS = 7;

export function heading(title, subtitle, ...controls) {
  document.title = `${title.textContent ?? title} · Stowatt`;
  return h(
    "div.heading",
    h("div", h("h1", { tabindex: -1 }, title), h("p.muted", subtitle)),
    h("div.controls", controls),
  );
}

export function card(title, body, ...controls) {
  const id = uniqueId();
  return h(
    "section.card",
    { "aria-labelledby": id },
    h("div.card-head", h("h2", { id }, title), h("div.controls", controls)),
    body,
  );
}

export function tile(label, value, ...notes) {
  return h(
    "div.tile",
    { role: "group", "aria-label": label },
    h("div.label", label),
    h("div.value", value),
    h("div.note", notes),
  );
}

/** `tone` is good, warn, bad, info or plain. */
export const badge = (tone, text) => h(`span.badge.${tone}`, text);
export const empty = (text) => h("p.empty", text);
export const siteLink = (id, name) => h("a", { href: path`#/sites/${id}` }, name ?? id);
export const groupLink = (id) => h("a", { href: path`#/groups/${id}` }, id);
export const tagLinks = (tags) =>
  tags.map((tag) => [h("a.tag", { href: `#/sites${query({ tag })}` }, tag), " "]);
export const gauge = (label, share, tone = "good") =>
  h(`meter.${tone}`, { value: share, "aria-label": label });
export const remarks = (texts) =>
  h(
    "ul.remarks",
    texts.map((text) => h("li", plain(text))),
  );

/** Each is [label, value]. One without a value is left out. */
export const facts = (...pairs) =>
  h(
    "dl.facts",
    pairs.map(([label, value]) => (value ? h("div", h("dt", label), h("dd", value)) : null)),
  );

/** `names` has each tab's name by the last part of its address. */
export const tabs = (address, names, current) =>
  h(
    "nav.tabs",
    { "aria-label": "Parts of this page" },
    Object.entries(names).map(([part, name]) =>
      h("a", { href: `#/${address}/${part}`, "aria-current": part === current && "page" }, name),
    ),
  );

/** A choice that narrows a list. `names` has each one's name by its value. */
export function filter(label, names, onchange, value = "") {
  const options = Object.entries(names).map(([value, name]) => h("option", { value }, name));
  return Object.assign(h("select.search", { "aria-label": label, onchange }, options), { value });
}

/**
 * Each column is [heading, cell(row), classes, order]. Of the classes, `.num` aligns it, `.wide`
 * hides it on a phone and `.text` lets it wrap. `order` is for the one that the rows are sorted by.
 */
export function table(label, columns, rows) {
  const heads = columns.map(([name, , classes = "", order]) =>
    h(`th${classes}`, { scope: "col", "aria-sort": order }, name || h("span.unseen", "Actions")),
  );
  const line = (row) =>
    h(
      "tr",
      columns.map(([, cell, classes = ""]) => h(`td${classes}`, cell(row))),
    );
  return h(
    "div.scroll",
    { tabindex: 0 }, // So that the keyboard can scroll it.
    h("table", { "aria-label": label }, h("thead", h("tr", heads)), h("tbody", rows.map(line))),
  );
}

export const tableOr = (nothing, label, columns, rows) =>
  rows.length ? table(label, columns, rows) : empty(nothing);

export function toast(text) {
  const note = h("div.toast", text);
  document.getElementById("toasts").replaceChildren(note);
  setTimeout(() => note.remove(), TOAST_SECONDS * 1000);
}

/** A button that anybody may use. It is busy until `run` ends, and tells of a failure. */
export function button(label, run, classes = "") {
  async function onclick({ currentTarget: pressed }) {
    if (pressed.ariaBusy) return;
    pressed.ariaBusy = true;
    try {
      await run();
    } catch (error) {
      toast(plain(error.message));
    } finally {
      pressed.ariaBusy = null;
    }
  }
  return h(`button${classes}`, { type: "button", onclick }, label);
}

export const isAdmin = () => session.me.role === "admin";

/** A button that changes something. To a role that may not, it says so instead. */
export const action = (label, run, classes) =>
  mayOperate() ? button(label, run, classes) : refused(label, "an operator", classes);

export const adminAction = (label, run, classes) =>
  isAdmin() ? button(label, run, classes) : refused(label, "an admin", classes);

function refused(label, who, classes = "") {
  const title = `“${label}” is for ${who}. Your role is ${session.me.role}.`;
  const refusal = { "aria-disabled": "true", title, onclick: () => toast(title) };
  return h(`button${classes}`, { type: "button", ...refusal }, label);
}

/** To catch a 404 with, where it only means that there is nothing to show. */
export const orNothing = (error) => (error.status === 404 ? null : Promise.reject(error));
