// Signing in: by the link of "caphub console", or with a pasted token.

import { call, Problem } from "./api.js";
import { h } from "./dom.js";
import { textField } from "./fields.js";
import { form } from "./form.js";
import * as session from "./session.js";

// takeHandoff returns the {owner, code} in the URL, or null, and leaves none of it in the tab's history.
export function takeHandoff() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  if (!fragment.has("code")) return null;
  history.replaceState(null, "", location.pathname);
  return { owner: fragment.get("owner") ?? "", code: fragment.get("code") };
}

export async function claim({ owner, code }) {
  const { data } = await call("POST", ["handoffs", "claim"], { body: { code }, as: { owner } });
  session.begin(owner, data.token);
}

async function signIn(owner, token) {
  if (!owner?.startsWith("did:")) throw new Problem({ pointer: "/owner", detail: 'an owner is a DID, which starts with "did:"' });
  if (!session.readToken(token)) throw new Problem({ pointer: "/token", detail: "this is not a token: paste all of it, three parts with dots between" });
  try {
    // Any valid token may list its own grants, so this tests the token alone.
    await call("GET", ["grants"], { query: { limit: 1 }, as: { owner, token } });
  } catch (error) {
    error.pointer = { 400: "/owner", 401: "/token", 404: "/owner" }[error.status];
    throw error;
  }
  session.begin(owner, token);
}

// signInPage says why the user is signed out, if there is a reason, and calls done once they are in.
export function signInPage(why, done) {
  const owner = textField({ name: "owner", label: "Owner", required: true, placeholder: "did:…", hint: "The DID whose data you manage." });
  const token = textField({ name: "token", label: "Token", required: true, type: "password", hint: ["From ", h("code", "caphub token"), ". It is kept in this tab only."] });
  return [
    h("h1", { tabindex: -1 }, "Sign in"),
    why && h("p.notice.warn", { role: "alert" }, why),
    h("p", "Run this in a terminal. It opens the console, signed in."),
    h("pre", "caphub console"),
    h("h2", "Or paste a token"),
    form({ fields: [owner, token], verb: "Sign in", submit: () => signIn(owner.value(), token.value()).then(done) }),
  ];
}
