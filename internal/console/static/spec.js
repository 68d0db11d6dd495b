// How the parts of a spec are shown.

import { h } from "./dom.js";
import { format } from "./json.js";
import { linkTo } from "./route.js";
import { aside, badge, copyable, facts, lines, time } from "./widgets.js";

export const LEVELS = Object.entries({ C: "create", R: "read", U: "update", D: "delete", X: "execute" });

export const granteeName = (did) => (typeof did === "string" ? did : format(did));

// grantee shows who a spec is about. It needs the spec's levels to explain "*", which
// means every caller in a deny, but only a caller with a token in an allow.
export function grantee(did, { allow, deny } = {}) {
  if (typeof did !== "string") return h("details", h("summary", "Inline DID document"), h("pre", format(did, 2)));
  if (did !== "*" && did !== "anyone") return copyable(did);
  let meaning = "with or without a token";
  if (did === "*") meaning = deny ? `every caller${allow ? " is denied; the allow needs a token" : ""}` : "any caller with a token";
  return h("span", h("code", did), " ", aside(meaning));
}

// levels shows CRUDX for the effect "allow" or "deny".
export function levels(effect, letters) {
  const names = LEVELS.filter(([letter]) => letters.includes(letter)).map(([, name]) => name);
  const label = `${effect} ${names.join(", ") || "nothing"}`;
  return h(`span.levels.${effect}`, { role: "img", "aria-label": label, title: label },
    h("span.effect", effect),
    LEVELS.map(([letter]) => (letters.includes(letter) ? h("b", letter) : h("i", "·"))));
}

export function access({ allow, deny }) {
  return allow || deny ? lines(allow && levels("allow", allow), deny && levels("deny", deny)) : aside("callbacks only");
}

export const specLink = (id) => h("a", { href: linkTo("grants", { search: id }), title: id }, h("code", `…${id.slice(-8)}`));

// filters describes object and argument filters, one phrase each.
export function filters(object = {}, args = {}) {
  const phrases = (kind, values) => Object.entries(values).map(([name, value]) => [aside(kind, " "), h("code", `${name} = ${format(value)}`)]);
  return [...phrases("object", object), ...phrases("argument", args)];
}

export const expiry = (instant) => instant && [new Date(instant) <= Date.now() ? badge("expired", "warn") : aside("until"), " ", time(instant)];

// conditions describes all that a spec says beside its grantee, path and levels.
export function conditions({ ext = {}, ...spec }) {
  const size = (bound, bytes) => bytes !== undefined && [aside(`store ${bound} `), `${format(bytes).replace(/\B(?=(\d{3})+$)/g, ",")} bytes`];
  return [
    spec.unreadable && [badge("unreadable", "bad"), " ", aside(spec.unreadable)],
    spec.label && h("q", spec.label),
    ...filters(spec.object_filters, spec.argument_filters),
    spec.not_before && [new Date(spec.not_before) > Date.now() ? badge("starts", "warn") : aside("since"), " ", time(spec.not_before)],
    expiry(spec.expires_at),
    size("at least", ext.min_size),
    size("at most", ext.max_size),
    ...(ext.callbacks ?? []).map(({ uri, did, pull }) => (pull ? aside("may pull notifications") : [aside("notifies "), h("code", uri ?? did)])),
    spec.delegable && badge("delegable"),
    spec.parent && [aside("delegated from "), specLink(spec.parent)],
  ].filter(Boolean);
}

export function summary(spec) {
  const limits = conditions(spec);
  return facts(["Grantee", grantee(spec.did, spec)], ["Path", h("code", spec.path)], ["Access", access(spec)], ["Conditions", limits.length > 0 && lines(...limits)]);
}
