// Sign in, and show the page that the address names.

import { frame } from "./frame.js";
import { signIn, signInPage, tenantPage } from "./pages/sign-in.js";
import { buildPage } from "./routes.js";
import { findKey } from "./session.js";
import { returnFromProvider } from "./sign-on.js";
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

function ask(page) {
  leave();
  app.replaceChildren(page);
  app.querySelector("input, select").focus();
}

const askForKey = (reason) => ask(signInPage(reason, enter));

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
  try {
    const signedOn = await returnFromProvider();
    const [tenant, ...others] = Object.keys(signedOn?.roles ?? {});
    if (others.length) return ask(tenantPage(signedOn, enter));
    const found = signedOn ? { key: signedOn.session, tenant } : findKey();
    if (!found.key) return askForKey();
    await signIn(found);
  } catch (error) {
    return askForKey(error.message);
  }
  enter();
}

addEventListener("signed-out", (event) => askForKey(event.detail));
addEventListener("hashchange", () => (location.hash.startsWith("#key=") ? start() : showPage?.()));
start();
