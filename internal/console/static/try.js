// The page that tries a request and explains the decision.

import { call, Problem } from "./api.js";
import { fill, h } from "./dom.js";
import { objectField, pathField, selectField, textField } from "./fields.js";
import { form, more, nodesOf, valuesOf } from "./form.js";
import { count, empty, sentence } from "./notice.js";
import { grantee, LEVELS, levels, specLink } from "./spec.js";
import { aside, badge, facts, lines, table } from "./widgets.js";

export const title = "Try a request";
export const about = "See what the hub would decide, and why. Nothing is carried out.";

function outcome({ failed, effect, detail }) {
  const verdict = failed ? badge(`fails on ${failed.replace("_", " ")}`) : badge("applies", effect === "deny" ? "bad" : "good");
  return lines(verdict, sentence(detail));
}

const TRACE = [
  { title: "Spec", kind: "tight", cell: (step) => specLink(step.cap_id) },
  { title: "Grantee and path", kind: "wide", cell: (step) => lines(grantee(step.did, { [step.effect]: step.levels }), h("code", step.path)) },
  { title: "Access", kind: "tight", cell: (step) => levels(step.effect, step.levels) },
  { title: "Outcome", cell: outcome },
];

function verdict({ allowed, reason, explanation, cap_id: id, omit, locked }) {
  return h(`div.verdict.notice.${allowed ? "good" : "bad"}`,
    h("h2", allowed ? "✓ Allowed" : "✕ Refused"), h("p", sentence(explanation.replace(/^(allowed|refused): /i, ""))),
    facts(["Reason", h("code", reason)], ["Spec", id && specLink(id)], ["Hidden fields", omit && h("code", omit.join(", "))],
      ["Locked fields", locked && h("code", locked.join(", "))]));
}

function trace({ trace: steps, trace_omitted: omitted }) {
  return steps.length > 0 && h("section", h("h2", "Nearest specs"),
    h("div.panel", table("Nearest specs", TRACE, steps), omitted && h("p.pager", aside(`The trace leaves out ${count(omitted, "more distant spec")}.`))));
}

function envelopeOf(values) {
  const { operation, path, action, capability, object, arguments: args = {} } = values;
  const subject = { did: values["subject/did"], handle: values["subject/handle"], user: values["subject/user"], groups: values["subject/groups"] };
  const envelope = { operation, path, action, capability, object, subject };
  const taken = Object.keys(args).find((name) => Object.hasOwn(envelope, name));
  if (taken) throw new Problem({ pointer: "/arguments", detail: `"${taken}" is part of the request itself: use its own field` });
  return { ...args, ...envelope };
}

export function render() {
  const main = [
    textField({ name: "subject/did", label: "Caller's DID", placeholder: "did:web:example.com", hint: "With no caller named, the request is anonymous." }),
    selectField({ name: "operation", label: "Operation", value: "R", choices: LEVELS }),
    pathField({ required: true, placeholder: "collections/photos/1" }),
  ];
  const others = [
    textField({ name: "subject/handle", label: "Handle", hint: "Counts as verified." }),
    textField({ name: "subject/user", label: "OIDC user" }),
    textField({ name: "subject/groups", label: "Groups", hint: "With commas between.", read: (text) => text.split(",").map((name) => name.trim()).filter(Boolean) }),
    textField({ name: "capability", label: "Capability", hint: "Only this spec then counts." }),
    textField({ name: "action", label: "Action", hint: "For execute." }),
    objectField({ name: "arguments", label: "Arguments", placeholder: '{"ward": "east"}' }),
    objectField({ name: "object", label: "Control object", placeholder: '{"schema": "Patient"}', hint: "Stands in for the stored one." }),
  ];
  const fields = [...main, ...others];
  const decision = h("div", { role: "status" }, h("div.panel", empty("Nothing tried yet", "Name a caller, an operation and a path, and choose Try.")));
  const steps = h("div");

  async function submit() {
    fill(decision);
    fill(steps);
    const { data } = await call("POST", ["check"], { query: { explain: "true" }, body: envelopeOf(valuesOf(fields)) });
    fill(decision, verdict(data));
    fill(steps, trace(data));
  }

  const layout = [h("div.question", nodesOf(main)), more("Handle, groups, arguments and more", others)];
  return [h("div.card", form({ fields, layout, verb: "Try", needs: ["X", ".hub/check"], submit })), decision, steps];
}
