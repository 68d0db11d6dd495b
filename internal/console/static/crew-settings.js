// A hold's captain record, and its sync from a PDS.

import { call } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { checkField, textField } from "./fields.js";
import { valuesOf } from "./form.js";
import { warning } from "./notice.js";
import { panel } from "./panel.js";
import { actions, button, facts, time } from "./widgets.js";

const card = (title, { node }) => h("section", h("header", h("h2", title)), node);

function absentIfMissing(error) {
  if (error.status !== 404) throw error;
  return {};
}

export function captainCard(hold) {
  const body = panel(hold.needs("R"));

  function change(record) {
    const fields = [
      checkField({ name: "public", label: "Anyone may pull, even without a token", value: record.public }),
      checkField({ name: "allowAllCrew", label: "Anyone with a token may pull and push", value: record.allowAllCrew, hint: "Anyone can make a DID, and so a token." }),
    ];
    const { owner, ...kept } = record; // a record that is made here makes no owner
    ask({
      title: "Captain record", verb: "Save", fields, needs: hold.needs("C, U and X"), done: reload,
      submit: () => call("PUT", hold.path("captain"), { body: { ...kept, ...valuesOf(fields) } }).then(() => "Captain record saved."),
    });
  }

  const reload = () => body.load(async (signal) => {
    const { data: record = {} } = await call("GET", hold.path("captain"), { signal }).catch(absentIfMissing);
    return h("div.settings",
      facts(["Public", record.public ? "Yes: anyone may pull" : "No"], ["Open crew", record.allowAllCrew ? "Yes: anyone with a token may push" : "No"]),
      typeof record.owner === "string" && h("p", "The record names ", h("code", record.owner), " as owner. A synced record gives that role, and one made here does not."),
      actions(button("Change", () => change(record), { label: "Change the captain record", key: "change" })));
  });
  reload();
  return card("Captain", body);
}

// syncCard calls onSync when the records may have changed.
export function syncCard(hold, onSync) {
  const body = panel(hold.needs("R"));
  const needs = hold.needs("C, U, D and X");
  const done = () => Promise.all([reload(), onSync()]);
  let remarks = [];

  function syncNow(from) {
    ask({
      title: "Sync now?", verb: "Sync", needs, done,
      intro: h("p", "The records from ", from ? h("code", from) : "the owner's PDS", " are made to match what it has now. Records made here stay."),
      async submit() {
        const { data } = await call("POST", hold.path("sync"));
        remarks = data.remarks;
        return `Synced: ${data.added} added, ${data.updated} updated, ${data.removed} removed, ${data.unchanged} unchanged.`;
      },
    });
  }

  function schedule(current) {
    const every = textField({ name: "every", label: "Sync every", value: current, placeholder: "5m", hint: "From 5s to 168h. Empty stops the schedule." });
    ask({
      title: "Sync schedule", verb: "Save", fields: [every], needs, done,
      submit: () => (every.value()
        ? call("PUT", hold.path("sync"), { body: valuesOf([every]) }).then(() => "Schedule saved.")
        : call("DELETE", hold.path("sync")).then(() => "Schedule stopped.")),
    });
  }

  const reload = () => body.load(async (signal) => {
    const { data } = await call("GET", hold.path("sync"), { signal });
    const every = data.every?.replace(/(?<=[hm])0[ms]/g, ""); // the hub writes 1h as 1h0m0s
    return h("div.settings",
      facts(["Schedule", every ? `Every ${every}` : "None"], ["Last sync", data.last_at ? time(data.last_at) : "Never"]),
      data.from && h("p", "Syncs read the repository of ", h("code", data.from), ". The owner in its captain record has the role owner."),
      data.last_error && warning("The last sync failed: ", data.last_error),
      remarks.map(({ kind, rkey, detail }) => (rkey ? warning(h("code", `${kind}/${rkey}`), " ", detail) : warning(detail))),
      actions(button("Sync now", () => syncNow(data.from), { key: "sync" }), button("Schedule", () => schedule(every), { key: "schedule" })));
  });
  reload();
  return card("Sync from the PDS", body);
}
