// The Audit page: who changed or was refused what.

import { show } from "./dialog.js";
import { h } from "./dom.js";
import { pathField, selectField, textField, timeField } from "./fields.js";
import { format } from "./json.js";
import { listing } from "./listing.js";
import { count, empty } from "./notice.js";
import { access, expiry, specLink } from "./spec.js";
import { actions, aside, badge, button, copyable, facts, lines, table, time } from "./widgets.js";

export const title = "Audit";
export const about = "Changes of grants, access requests and refused calls.";

const FAMILIES = { spec: ["created", "updated", "deleted"], member: ["created", "updated", "deleted"], name: ["created", "updated", "deleted"], request: ["created", "approved", "rejected"], archive: ["loaded"], decision: ["refused", "allowed", "checked", "dropped"] };
const KINDS = Object.entries(FAMILIES).flatMap(([family, events]) => [[family, `every ${family}`], ...events.map((event) => [`${family}.${event}`, `${family} ${event}`])]);
const TONES = { "spec.deleted": "warn", "request.approved": "good", "request.rejected": "bad", "decision.refused": "bad", "decision.dropped": "warn" };

const kindOf = ({ kind }) => badge(kind.replace(".", " "), TONES[kind]);
const actorOf = ({ actor, count: dropped }) => (actor ? copyable(actor) : !dropped && aside("anonymous"));

function comparison({ before, after }) {
  const written = (spec, name) => (spec?.[name] === undefined ? "" : format(spec[name], 2));
  const differs = (name) => before && after && written(before, name) !== written(after, name);
  const side = (heading, spec) => ({ title: heading, cell: (name) => written(spec, name) && h(differs(name) ? "pre.changed" : "pre", written(spec, name)) });
  return h("div.comparison", table("Before and after", [
    { title: "Member", kind: "tight", cell: (name) => lines(h("code", name), differs(name) && badge("changed", "warn")) },
    before && side("Before", before),
    after && side("After", after),
  ].filter(Boolean), Object.keys({ ...before, ...after })));
}

function details(entry) {
  show(`Entry ${entry.seq}`,
    facts(["Event", kindOf(entry)], ["When", entry.at], ["By", actorOf(entry)], ["Spec", entry.cap_id && copyable(entry.cap_id)], ["Request", entry.request_id && copyable(entry.request_id)]),
    comparison(entry));
}

function subject(entry) {
  const spec = entry.after ?? entry.before;
  return lines(
    entry.path && h("code", entry.path),
    entry.subject && entry.subject !== entry.actor && [aside("for "), h("code", entry.subject)],
    spec && access(spec),
    entry.name && h("q", entry.name),
    entry.team && [aside("in "), h("code", `team:${entry.team}`), " ", expiry(entry.expires_at)],
    entry.operation && [entry.operation, aside(": "), h("code", entry.reason), entry.cap_id && [aside(" by "), specLink(entry.cap_id)]],
    entry.count && `${count(entry.count, "decision")} went unrecorded`);
}

export function render(params) {
  const filter = (make, name, label, options) => make({ name, label, value: params[name], ...options });
  return listing({
    label: title, path: ["audit"], needs: ["R", ".hub/audit"],
    filters: [
      filter(selectField, "kind", "Event", { choices: [["", "any"], ...KINDS] }),
      filter(textField, "did", "By or for", { placeholder: "A whole DID" }),
      filter(pathField, "path", "At or below path"),
      filter(textField, "cap_id", "Spec ID"),
      filter(timeField, "since", "Since"),
      filter(timeField, "until", "Until"),
      filter(selectField, "order", "Order", { choices: [["", "newest first"], ["oldest", "oldest first"]] }),
    ],
    columns: [
      { title: "Event", kind: "tight", cell: (entry) => lines(kindOf(entry), aside(time(entry.at))) },
      { title: "By", kind: "wide", cell: (entry) => lines(actorOf(entry), entry.handle && aside(entry.handle)) },
      { title: "About", cell: subject },
      {
        title: "Actions", kind: "controls",
        cell: (entry) => (entry.before || entry.after) && actions(button("Details", () => details(entry), { kind: "quiet", label: `Details of entry ${entry.seq}` })),
      },
    ],
    whenEmpty: ({ order, ...filters }) => (Object.values(filters).some(Boolean)
      ? empty("No entry matches", "Clear a filter, or widen the time span.")
      : empty("Nothing has happened yet", "Create a grant, and its entry shows up here.")),
  }).node;
}
