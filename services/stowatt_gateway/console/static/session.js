// The key or session, who holds it, and their fleet's calendar, which the frame keeps fresh.

import { endSession, isSession } from "./sign-on.js";

const ITEM = "stowatt-key";
const TENANT = "stowatt-tenant";

export const session = { key: null, tenant: null, me: null, calendar: null };

/** The headers that say who asks. */
export const credentials = () => ({
  Authorization: `Bearer ${session.key}`,
  ...(session.tenant && { "Stowatt-Tenant": session.tenant }),
});

/** A key from the link is taken out of the address, so that it is not copied along with it. */
export function findKey() {
  const linked = new URLSearchParams(location.hash.slice(1)).get("key");
  if (linked) history.replaceState(null, "", "#/");
  const key = linked ?? sessionStorage.getItem(ITEM) ?? localStorage.getItem(ITEM);
  return { key, tenant: isSession(key) ? sessionStorage.getItem(TENANT) : null };
}

export function keepKey(remember) {
  (remember ? localStorage : sessionStorage).setItem(ITEM, session.key);
  if (session.tenant) sessionStorage.setItem(TENANT, session.tenant);
}

export function forgetKey() {
  for (const storage of [sessionStorage, localStorage]) {
    if (storage.getItem(ITEM) === session.key) storage.removeItem(ITEM);
  }
  sessionStorage.removeItem(TENANT);
  session.key = session.tenant = session.me = null;
}

/** With no reason, it is the person's own wish, and their session ends everywhere. */
export async function signOut(reason) {
  const { key } = session;
  const tell = (detail) => dispatchEvent(new CustomEvent("signed-out", { detail }));
  forgetKey();
  tell(reason);
  const warning = !reason && isSession(key) && (await endSession(key));
  if (warning && !session.key) tell(warning);
}

export const SESSION_ENDED = "Your session has ended. Sign on again.";

export const lapsed = () =>
  signOut(isSession(session.key) ? SESSION_ENDED : "The key has expired or been revoked.");

export const mayOperate = () => ["operator", "admin"].includes(session.me.role);
