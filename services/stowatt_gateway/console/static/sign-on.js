// Single sign-on: the trip to the identity provider and back. The gateway checks what returns.

const ATTEMPT = "stowatt-sign-on";
const ID_TOKEN = "stowatt-id-token";

export const isSession = (key) => Boolean(key?.startsWith("stws_"));

async function ask(step, bearer) {
  const headers = bearer && { Authorization: `Bearer ${bearer}` };
  const response = await fetch(`sign-on/${step}`, { method: "POST", headers }).catch(() => null);
  if (!response) throw new Error("The gateway does not answer.");
  const answer = await response.json().catch(() => ({}));
  if (response.ok) return answer;
  throw new Error(`Sign-on failed: ${answer.detail ?? `the gateway answered ${response.status}`}.`);
}

export async function isOffered() {
  try {
    return (await (await fetch("sign-on")).json()).offered;
  } catch {
    return false;
  }
}

export async function leaveForProvider() {
  const { url, attempt } = await ask("start");
  sessionStorage.setItem(ATTEMPT, JSON.stringify({ attempt, page: location.hash }));
  location.assign(url);
}

/** The new session and its role in each tenant, if the provider has just sent the browser back. */
export async function returnFromProvider() {
  const answer = new URLSearchParams(location.search);
  if (!answer.has("code") && !answer.has("error")) return null;
  const { attempt, page = "" } = JSON.parse(sessionStorage.getItem(ATTEMPT)) ?? {};
  sessionStorage.removeItem(ATTEMPT);
  history.replaceState(null, "", location.pathname + page);
  if (!attempt) throw new Error("This sign-on was not begun in this tab. Try again.");
  if (answer.has("error"))
    throw new Error(`Your organisation did not sign you on (${answer.get("error")}).`);
  const signedOn = await ask(`finish?${answer}`, attempt);
  sessionStorage.setItem(ID_TOKEN, signedOn.id_token);
  return signedOn;
}

/** End the session at the gateway, then at the provider. Returns a warning if either is left. */
export async function endSession(key) {
  const hint = sessionStorage.getItem(ID_TOKEN);
  sessionStorage.removeItem(ID_TOKEN);
  const { url } = await ask("end", key).catch(() => ({}));
  if (!url) return "You may still be signed on at your organisation. Close the browser to be sure.";
  const page = new URL(url);
  if (hint) page.searchParams.set("id_token_hint", hint);
  location.assign(page);
}
