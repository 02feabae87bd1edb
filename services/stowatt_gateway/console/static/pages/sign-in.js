import { get } from "../api.js";
import { h } from "../dom.js";
import { choice, field, form, tick } from "../forms.js";
import { SESSION_ENDED, forgetKey, keepKey, session } from "../session.js";
import { isOffered, isSession, leaveForProvider } from "../sign-on.js";

const KEY_REFUSALS = {
  401: "The gateway does not know this key, or it has been revoked.",
  403: "This key may only send data. The console needs a viewer's, operator's or admin's key.",
};
const SESSION_REFUSALS = {
  401: SESSION_ENDED,
  403: "Your groups do not let you use the console for this tenant.",
};

export async function signIn({ key, tenant = null }, remember = false) {
  const refusals = isSession(key) ? SESSION_REFUSALS : KEY_REFUSALS;
  if (!/^[!-~]+$/.test(key)) throw new Error(refusals[401]); // It could not even be sent.
  Object.assign(session, { key, tenant, me: null });
  if (isSession(key)) keepKey(false); // A reload must not need the provider again.
  try {
    session.calendar = await get("fleet/calendar");
    session.me = await get("me");
  } catch (error) {
    if (!refusals[error.status]) throw error;
    forgetKey();
    throw new Error(refusals[error.status]);
  }
  keepKey(remember);
}

export function signInPage(reason, enter) {
  async function submit(answers) {
    await signIn({ key: answers.text("key") ?? "" }, answers.has("remember"));
    enter();
  }
  const hint = "The demo prints one. Otherwise, run: stowatt keys create";
  const button = h("button.primary", "Sign in");
  const keyForm = form(
    submit,
    [
      field("API key", "key", { type: "password", required: true, hint }),
      tick("Remember it on this device", "remember"),
    ],
    button,
  );
  keyForm.querySelector(".refusal").textContent = reason ?? "";
  isOffered().then((offered) => {
    if (!offered) return;
    const signOn = h("button.primary", "Sign on with your organisation");
    keyForm.before(form(leaveForProvider, [], signOn));
    button.classList.remove("primary");
    if (!keyForm.elements.key.value) signOn.focus();
  });
  return card(keyForm);
}

/** For a person whose groups reach several tenants. */
export function tenantPage({ session: key, roles }, enter) {
  async function submit(answers) {
    await signIn({ key, tenant: answers.text("tenant") });
    enter();
  }
  const tenants = Object.entries(roles).map(([tenant, role]) => [tenant, `${tenant} (${role})`]);
  return card(form(submit, [choice("Tenant", "tenant", tenants)], h("button.primary", "Open")));
}

function card(content) {
  document.title = "Sign in · Stowatt";
  const brand = h("h1.brand", h("img", { src: "console/icon.svg", alt: "" }), "Stowatt");
  return h("main.sign-in", h("div.card", brand, content));
}
