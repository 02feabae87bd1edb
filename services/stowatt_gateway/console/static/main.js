// Sign in, and show the page that the address names.

import { frame } from "./frame.js";
import { signIn, signInPage } from "./pages/sign-in.js";
import { buildPage } from "./routes.js";
import { findKey, keepKey } from "./session.js";
import { empty } from "./widgets.js";

const app = document.getElementById("app");
let visit = new AbortController();
let showPage = null;

function leave() {
  visit.abort();
  visit = new AbortController();
  showPage = null;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

function askForKey(reason) {
  leave();
  app.replaceChildren(signInPage(reason, enter));
  app.querySelector("input").focus();
}

function enter() {
  leave();
  const { signal } = visit;
  const { element, main, markPage } = frame(signal);
  app.replaceChildren(element);
  let page = new AbortController();
  showPage = async () => {
    page.abort();
    page = new AbortController();
    const either = AbortSignal.any([signal, page.signal]);
    const parts = location.hash.split("/").slice(1);
    markPage(...parts);
    main.replaceChildren(empty("Loading…")); // The last site's buttons must not pass for this one's.
    const content = await buildPage(either, parts);
    if (either.aborted) return;
    main.replaceChildren(...content);
    scrollTo(0, 0);
    main.querySelector("h1").focus({ preventScroll: true });
  };
  showPage();
}

async function start() {
  leave();
  const key = findKey();
  if (!key) return askForKey();
  try {
    await signIn(key);
  } catch (error) {
    return askForKey(error.message);
  }
  keepKey(false);
  enter();
}

addEventListener("signed-out", (event) => askForKey(event.detail));
addEventListener("hashchange", () => (location.hash.startsWith("#key=") ? start() : showPage?.()));
start();
