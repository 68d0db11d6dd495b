// The Grants page: find, create, edit and revoke specs.

import { call, Problem } from "./api.js";
import { ask, show } from "./dialog.js";
import { h } from "./dom.js";
import { checkField, levelsField, readObject, textField } from "./fields.js";
import { changesOf, nodesOf } from "./form.js";
import { format } from "./json.js";
import { listing } from "./listing.js";
import { empty, failure } from "./notice.js";
import { linkTo } from "./route.js";
import { specFields } from "./spec-fields.js";
import { access, conditions, grantee, granteeName, summary } from "./spec.js";
import { actions, aside, button, copyable, facts, lines, time } from "./widgets.js";

export const title = "Grants";
export const about = "Every spec, oldest first. A deny wins over any allow.";

const needs = (level) => [level, ".hub/capabilities"];
const pathOf = (spec) => ["capabilities", spec.cap_id];

const origin = (spec) => facts(["ID", copyable(spec.cap_id)], ["Created", spec.created_at && time(spec.created_at)], ["Issuer", spec.issuer && copyable(spec.issuer)]);

function source(name) {
  const hold = /^(?:pds\/)?holds\/([^/]+)/.exec(name)?.[1];
  return [aside("from "), hold ? h("a", { href: linkTo("crews", { hold }) }, h("code", name)) : h("code", name)];
}

function details(spec) {
  const phrases = [...conditions(spec), spec.source && source(spec.source)].filter(Boolean);
  return phrases.length > 0 && h("div.phrases", phrases.map((phrase) => h("span", phrase)));
}

function view(spec) {
  show("Derived grant", h("p", "It comes ", source(spec.source), ", and changes only there."), origin(spec), h("pre", format(spec, 2)));
}

// editor returns a form's parts, and the spec with the user's changes laid over it.
function editor(spec) {
  const { path, allow, starts, expires, conditions: filters, folded } = specFields(spec);
  const main = [
    textField({
      name: "did", label: "Grantee", required: true, value: spec.did && granteeName(spec.did), placeholder: "did:web:example.com",
      hint: "A DID or a pattern of them, handle:…, pds:…, user:…, group:…, team:…, * or anyone.",
      read: (text) => (text.trim().startsWith("{") ? readObject("did", text) : text.trim()),
    }),
    path, allow, levelsField({ name: "deny", label: "Deny", value: spec.deny }), starts, expires,
    textField({ name: "label", label: "Label", value: spec.label, hint: "What it is for. It decides nothing." }),
    checkField({ name: "delegable", label: "The grantee may pass it on", value: spec.delegable }),
  ];
  const fields = [...main, ...filters];
  return { fields, layout: [nodesOf(main), folded], edited: () => ({ ...spec, ...changesOf(fields) }) };
}

function explainConflict(error) {
  if (error.status !== 412) throw error;
  throw new Problem({ detail: "someone changed this grant after you opened it, so nothing was done: cancel, and open it again" });
}

export function render(params) {
  const search = textField({ name: "search", label: "Search", type: "search", value: params.search, placeholder: "Grantee, path, label or ID" });

  function create() {
    const { edited, ...parts } = editor({});
    let id;
    ask({
      ...parts, title: "New grant", verb: "Create", needs: needs("C"),
      async submit(noted) {
        id = noted(await call("POST", ["capabilities"], { body: edited() })).data.cap_id;
        return "Grant created.";
      },
      async done() {
        await list.reload();
        if (list.items().some((spec) => spec.cap_id === id)) return;
        search.control.value = id;
        await list.restart();
      },
    });
  }

  function edit({ data: spec, etag }) {
    const { edited, fields, layout } = editor(spec);
    ask({
      title: "Edit grant", fields, layout: [layout, origin(spec)], verb: "Save", needs: needs("U"), done: list.reload,
      submit: (noted) => call("PUT", pathOf(spec), { body: edited(), etag }).then(noted).then(() => "Grant saved.", explainConflict),
    });
  }

  function revoke({ data: spec, etag }) {
    ask({
      title: "Revoke this grant?", verb: "Revoke", kind: "danger", needs: needs("D"), done: list.reload,
      intro: [summary(spec), h("p", "It ends at once, with all that was delegated from it, and its ID can never be used again.",
        spec.deny && " What it denies may then be allowed by other grants.")],
      submit: () => call("DELETE", pathOf(spec), { etag }).then(() => "Grant revoked.", explainConflict),
    });
  }

  // The row may be stale and has no ETag, so an action starts from a fresh read.
  async function withLatest(spec, action) {
    try {
      action(await call("GET", pathOf(spec)));
    } catch (error) {
      if (error.status !== 401) show("The grant cannot be opened", failure(error, needs("R")));
      if (error.status === 404) await list.reload();
    }
  }

  function rowActions(spec) {
    const act = (verb, onclick) => button(verb, onclick, { kind: "quiet", label: `${verb} the grant on ${spec.path}`, key: verb + spec.cap_id });
    if (spec.unreadable) return actions(act("Revoke", () => withLatest(spec, revoke)));
    if (spec.source) return actions(act("View", () => view(spec)));
    return actions(act("Edit", () => withLatest(spec, edit)), act("Revoke", () => withLatest(spec, revoke)));
  }

  const list = listing({
    label: title, path: ["capabilities"], needs: needs("R"), filters: [search],
    tools: button("New grant", create, { kind: "primary" }),
    columns: [
      { title: "Grantee", kind: "wide", cell: (spec) => grantee(spec.did, spec) },
      { title: "Path", cell: (spec) => lines(h("code", spec.path), details(spec)) },
      { title: "Access", kind: "tight", cell: access },
      { title: "Actions", kind: "controls", cell: rowActions },
    ],
    whenEmpty: (filter) => (filter.search
      ? empty("No grant matches", "Search for less, such as part of a DID or one segment of a path.")
      : empty("No grants yet", "Only the owner can do anything. Choose New grant to let someone in.")),
  });
  return list.node;
}
