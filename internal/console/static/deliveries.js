// The Deliveries page: the log of callbacks, and their replay.

import { call } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { selectField, timeField } from "./fields.js";
import { valuesOf } from "./form.js";
import { listing } from "./listing.js";
import { count, empty } from "./notice.js";
import { specLink } from "./spec.js";
import { actions, aside, badge, button, lines, time } from "./widgets.js";

export const title = "Deliveries";
export const about = "What subscribers were told, newest first, and how they answered.";

const needs = (level) => [level, ".hub/deliveries"];
const TONES = { pending: "plain", delivered: "good", failed: "bad", cancelled: "warn" };
const WAITS = {
  answer: "an answer", retry: "its retry", retry_after: "the endpoint's Retry-After", recovery: "the endpoint to recover",
  endpoint: "the endpoint to answer earlier ones", worker: "a free worker", pull: "the subscriber to pull it", ack: "the subscriber to acknowledge it",
};

function event(delivery) {
  return lines(
    [aside(delivery.event, " "), h("code", delivery.path)],
    [aside("to "), h("code", delivery.target)],
    aside(time(delivery.occurred_at), " · spec ", specLink(delivery.cap_id)));
}

function attempt({ at, status, duration_ms: duration, reply, error }) {
  return lines([h("strong", status ? `HTTP ${status}` : "No answer"), aside(` · ${duration} ms · `, time(at))], error, reply && h("pre", reply));
}

function attempts(delivery) {
  const [last, ...earlier] = delivery.attempts.toSorted((a, b) => new Date(b.at) - new Date(a.at));
  return lines(
    last ? attempt(last) : aside("None yet"),
    earlier.length > 0 && h("details", h("summary", count(earlier.length, "earlier attempt")), lines(...earlier.map(attempt))),
    delivery.waiting_for && aside(`Waiting for ${WAITS[delivery.waiting_for] ?? delivery.waiting_for}`, delivery.paused_by && ` (${delivery.paused_by})`),
    delivery.next_attempt_at && aside("Next: ", time(delivery.next_attempt_at)));
}

async function replay(path, body) {
  const { replayed, reopened } = (await call("POST", ["deliveries", ...path, "replay"], { body })).data;
  return `${count(replayed, "delivery", "deliveries")} queued${reopened > 0 ? `, ${count(reopened, "endpoint")} reopened` : ""}.`;
}

export function render(params) {
  function replayOne(delivery) {
    ask({
      title: "Replay this delivery?", verb: "Replay", needs: needs("U"), submit: () => replay([delivery.id]), done: list.reload,
      intro: h("p", h("code", delivery.target), " is told again of ", h("code", delivery.path), ", under the same webhook-id."),
    });
  }

  function replayFailed() {
    const fields = [timeField({ name: "since", label: "Only those since", hint: "Empty is the whole log." })];
    ask({
      title: "Replay all that failed?", verb: "Replay", needs: needs("U"), fields, submit: () => replay([], valuesOf(fields)), done: list.reload,
      intro: h("p", "Endpoints that answered 410 are switched on again too."),
    });
  }

  const list = listing({
    label: title, path: ["deliveries"], needs: needs("R"),
    filters: [selectField({ name: "status", label: "Status", value: params.status, choices: [["", "any"], ...Object.keys(TONES).map((status) => [status, status])] })],
    tools: actions(button("Refresh", () => list.reload()), button("Replay all that failed", replayFailed)),
    columns: [
      { title: "Status", kind: "tight", cell: ({ status }) => badge(status, TONES[status]) },
      { title: "Event", cell: event },
      { title: "Attempts", kind: "half", cell: attempts },
      {
        title: "Actions", kind: "controls",
        cell: (delivery) => actions(button("Replay", () => replayOne(delivery), { kind: "quiet", label: `Replay the delivery of ${delivery.path}`, key: delivery.id })),
      },
    ],
    whenEmpty: ({ status }) => (status
      ? empty(`No ${status} deliveries`, "Choose another status to see the others.")
      : empty("No deliveries yet", "Give a grant a callback, under Grants. Each event on its path then shows up here.")),
  });
  return list.node;
}
