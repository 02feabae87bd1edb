// npm's oidc-provider, set up by the JSON file that is its argument.
// Its own pages load a font from the internet, so plain ones stand in for them.

import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";

const { port, keys, clients, groups } = JSON.parse(readFileSync(process.argv[2]));
const page = (body) => `<!doctype html><link rel="icon" href="data:,"><title>Provider</title>${body}`;

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients,
  jwks: { keys },
  cookies: { keys: ["only for tests"] },
  pkce: { required: () => true },
  claims: { email: ["email"], profile: ["name", "groups"] },
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({ sub, email: `${sub}@example.com`, groups: groups[sub] }),
  }),
  extraTokenClaims: (_, token) => ({ groups: groups[token.accountId ?? token.clientId] }),
  renderError: (context, fault) => (context.body = fault),
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      getResourceServerInfo: (_, audience) => ({ audience, scope: "", accessTokenFormat: "jwt" }),
    },
    rpInitiatedLogout: {
      logoutSource(context, form) {
        const yes = '<button form="op.logoutForm" name="logout" value="yes">Yes, sign out</button>';
        context.body = page(form + yes);
      },
      postLogoutSuccessSource: (context) => (context.body = page("Signed out")),
    },
  },
});

async function logIn(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  if (request.method === "GET") {
    const form = `<form method="post"><label>Account <input name="account"></label>
      <button>Continue</button><button name="cancel" value="yes">Cancel</button></form>`;
    return response.setHeader("Content-Type", "text/html").end(page(form));
  }
  const answers = new URLSearchParams(await text(request));
  if (answers.has("cancel")) {
    return provider.interactionFinished(request, response, { error: "access_denied" });
  }
  const accountId = answers.get("account");
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

const serve = provider.callback();
createServer((request, response) => {
  if (!request.url.startsWith("/interaction/")) return serve(request, response);
  logIn(request, response).catch((error) => response.writeHead(400).end(error.message));
}).listen(port, "127.0.0.1");
