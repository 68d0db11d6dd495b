// The Requests page: the inbox of access requests.

import { call } from "./api.js";
import { ask } from "./dialog.js";
import { fill, h } from "./dom.js";
import { proseField, selectField } from "./fields.js";
import { changesOf, nodesOf, valuesOf } from "./form.js";
import { listing } from "./listing.js";
import { count, empty, warning } from "./notice.js";
import { specFields } from "./spec-fields.js";
import { access, conditions, specLink, summary } from "./spec.js";
import { actions, aside, badge, button, copyable, lines, time } from "./widgets.js";

export const title = "Requests";
export const about = "Callers who ask for access, oldest first. Nothing is granted until you approve it.";

const NEEDS = ["U", ".hub/requests"];
const TONES = { pending: "plain", approved: "good", rejected: "bad", expired: "warn" };

const isPending = (request) => request.status === "pending";
const warnings = (request) => (request.warnings ?? []).map((text) => warning(text));
const quote = (text) => text && h("blockquote", text);
const recap = (requests) => requests.map((request) => h("div.recap", summary(request.spec), warnings(request)));
const idsOf = (requests) => requests.map((request) => request.id);

function decision(request) {
  return lines(
    badge(request.status, TONES[request.status]), request.decided_at && time(request.decided_at),
    request.decided_by && [aside("by "), h("code", request.decided_by)], quote(request.reason), request.cap_id && [aside("as "), specLink(request.cap_id)],
    request.team && [aside("into "), h("code", `team:${request.team}`)]);
}

function approveOne(request, done) {
  const { path, allow, starts, expires, conditions: filters, folded } = specFields(request.spec, { mustStart: Boolean(request.spec.not_before), mustExpire: Boolean(request.spec.expires_at) });
  const fields = [path, allow, starts, expires, ...filters];
  ask({
    title: "Approve this request?", verb: "Approve", needs: NEEDS, fields, layout: [nodesOf([path, allow, starts, expires]), folded], done,
    intro: [h("p", h("code", request.requester), " gets what is below. Change it to grant less."), warnings(request)],
    async submit(noted) {
      // A member that is left out stays as it was asked for, so an emptied one is sent as empty.
      const emptied = (name) => (name === "allow" ? 0 : {});
      const changes = Object.entries(changesOf(fields));
      const body = Object.fromEntries(changes.map(([name, value]) => [name, value ?? emptied(name)]));
      noted(await call("POST", ["requests", request.id, "approve"], { body }));
      return "Request approved.";
    },
  });
}

function approveSeveral(requests, done) {
  const several = count(requests.length, "request");
  ask({
    title: `Approve ${several} as asked?`, verb: "Approve", needs: NEEDS, intro: recap(requests), done,
    submit: (noted) => call("POST", ["requests", "approve"], { body: { ids: idsOf(requests) } }).then(noted).then(() => `${several} approved.`),
  });
}

function reject(requests, done) {
  const several = count(requests.length, "request");
  const fields = [proseField({ name: "reason", label: "Reason", hint: "Optional. The requester sees it." })];
  ask({
    title: `Reject ${several}?`, verb: "Reject", kind: "danger", needs: NEEDS, intro: recap(requests), fields, done,
    submit: () => call("POST", ["requests", "reject"], { body: { ids: idsOf(requests), ...valuesOf(fields) } }).then(() => `${several} rejected.`),
  });
}

export function render(params) {
  const chosen = new Set();
  const tally = h("span.muted", { role: "status" });
  const decideChosen = (decide) => () => decide([...chosen], async () => {
    await list.reload();
    everyBox.focus(); // the button that had the focus is now disabled
  });
  const bulk = [button("Approve selected", decideChosen(approveSeveral)), button("Reject selected", decideChosen(reject))];
  const everyBox = h("input", { type: "checkbox", onchange: () => choose(everyBox.checked ? list.items().filter(isPending) : []) });

  function choose(requests) {
    chosen.clear();
    for (const request of requests) chosen.add(request);
    const ids = idsOf(requests);
    for (const box of list.node.querySelectorAll("td input")) box.checked = ids.includes(box.value);
    for (const control of bulk) control.disabled = chosen.size === 0;
    everyBox.checked = chosen.size > 0 && chosen.size === list.items().filter(isPending).length;
    fill(tally, chosen.size > 0 && `${chosen.size} selected`);
  }

  function checkbox(request) {
    const onchange = ({ target }) => choose(list.items().filter((item) => (item === request ? target.checked : chosen.has(item))));
    return h("input", { type: "checkbox", value: request.id, "aria-label": `Select the request for ${request.spec.path}`, onchange });
  }

  function rowActions(request) {
    const act = (verb, onclick) => button(verb, onclick, { kind: "quiet", label: `${verb} the request for ${request.spec.path}`, key: verb + request.id });
    return actions(act("Approve", () => approveOne(request, list.reload)), act("Reject", () => reject([request], list.reload)));
  }

  const list = listing({
    label: title, path: ["requests"], needs: NEEDS, onDraw: () => choose([]),
    filters: [selectField({ name: "status", label: "Status", value: params.status, choices: Object.keys(TONES).map((status) => [status, status]) })],
    tools: actions(h("label.check", everyBox, "Select all"), tally, actions(bulk)),
    columns: [
      { title: "Select", kind: "select", cell: (request) => isPending(request) && checkbox(request) },
      { title: "From", kind: "wide", cell: (request) => lines(copyable(request.requester), request.name && [aside("claims to be "), h("q", request.name)], aside(time(request.created_at)), quote(request.message)) },
      { title: "Asks for", cell: (request) => lines(h("code", request.spec.path), access(request.spec), ...conditions(request.spec), ...warnings(request)) },
      { title: "Decision", kind: "decision", cell: (request) => (isPending(request) ? rowActions(request) : decision(request)) },
    ],
    whenEmpty: ({ status }) => (status === "pending"
      ? empty("No request is waiting", "A caller asks with ", h("code", "caphub request PATH LEVELS"), ", and it shows up here.")
      : empty(`No ${status} requests`, "Choose another status to see the others.")),
  });
  for (const control of bulk) control.disabled = true;
  return list.node;
}
