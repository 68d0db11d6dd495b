// A hold's crew and barred records.

import { call, everything } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { proseField, selectField, textField, timeField } from "./fields.js";
import { valuesOf } from "./form.js";
import { listing } from "./listing.js";
import { empty } from "./notice.js";
import { expiry, grantee } from "./spec.js";
import { actions, aside, badge, button, lines } from "./widgets.js";

const ROLES = [["read", "read: pull"], ["write", "write: pull and push"], ["admin", "admin: also delete, and manage the crew"], ["owner", "owner: everything"]];

const KINDS = {
  crew: {
    title: "Crew", add: "Add member", added: "Member added.", remove: "Remove", removed: "Member removed.",
    effect: "They lose at once what this record gives.",
    field: () => selectField({ name: "role", label: "Role", value: "write", choices: ROLES }),
    column: { title: "Role", cell: ({ value }) => (value.permissions ? value.permissions.join(", ") || "none" : badge(value.role)) },
    empty: ["No crew yet", "Add a member by DID or handle, or sync from the owner's PDS."],
  },
  barred: {
    title: "Barred", add: "Bar someone", added: "Barred.", remove: "Lift", removed: "Bar lifted.",
    effect: "They get back at once whatever the crew records give them.",
    field: () => proseField({ name: "reason", label: "Reason", hint: "Optional, up to 300 characters." }),
    column: { title: "Reason", cell: ({ value }) => value.reason },
    empty: ["Nobody is barred", "Bar someone to keep them out, whatever the crew says."],
  },
};

const whoOf = ({ value }) => value.member || value.memberPattern;

const newKey = () => crypto.getRandomValues(new BigUint64Array(1))[0].toString(36);

// recordList returns {node, reload()} for the kind "crew" or "barred".
export function recordList(hold, kind) {
  const words = KINDS[kind];

  async function put({ member: who, ...rest }) {
    // With a second record, lowering someone's role would leave the higher one in force.
    const earlier = (await everything(hold.path(kind))).find((record) => !record.synced && whoOf(record) === who);
    const body = { [who?.startsWith("did:") ? "member" : "memberPattern"]: who, ...rest };
    try {
      await call("PUT", hold.path(kind, earlier?.rkey ?? newKey()), { body });
    } catch (error) {
      if (error.pointer === "/memberPattern") error.pointer = "/member"; // one field stands for both
      throw error;
    }
    return earlier ? "Record replaced." : words.added;
  }

  function add() {
    const fields = [
      textField({ name: "member", label: "Who", required: true, hint: "A DID, a handle or a glob such as *.example.com, pds:URL, or *. It replaces their record, if one was made here." }),
      words.field(),
      timeField({ name: "expiresAt", label: "Expires", hint: "Empty is never." }),
    ];
    ask({ title: words.add, verb: "Save", fields, needs: hold.needs("C and U (and X for an owner or a barred pattern)"), submit: () => put(valuesOf(fields)), done: list.reload });
  }

  function remove(record) {
    ask({
      title: `${words.remove} this record?`, verb: words.remove, kind: "danger", needs: hold.needs("D (and X for an owner or a barred pattern)"), done: list.reload,
      intro: [h("p", h("code", whoOf(record))), h("p", words.effect)],
      submit: () => call("DELETE", hold.path(kind, record.rkey), { query: { synced: record.synced } }).then(() => words.removed),
    });
  }

  const list = listing({
    label: words.title, path: hold.path(kind), needs: hold.needs("R"), whenEmpty: () => empty(...words.empty),
    columns: [
      { title: "Who", kind: "wide", cell: (record) => grantee(whoOf(record), { deny: kind === "barred" }) },
      words.column,
      { title: "Record", kind: "wide", cell: (record) => lines(aside(h("code", record.rkey)), expiry(record.value.expiresAt)) },
      {
        title: "Actions", kind: "controls",
        cell: (record) => (record.synced
          ? badge("from the PDS")
          : actions(button(words.remove, () => remove(record), { kind: "quiet", label: `${words.remove} ${whoOf(record)}`, key: record.rkey }))),
      },
    ],
  });
  return { node: h("section", h("header", h("h2", words.title), button(words.add, add)), list.node), reload: list.reload };
}
