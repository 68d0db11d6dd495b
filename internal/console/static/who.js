// The Who can page: a grid of grantees by operation, for one path.

import { call } from "./api.js";
import { h } from "./dom.js";
import { pathField } from "./fields.js";
import { form } from "./form.js";
import { announce, count, empty } from "./notice.js";
import { panel } from "./panel.js";
import { remember } from "./route.js";
import { conditions, filters, grantee, granteeName, LEVELS } from "./spec.js";
import { aside, badge, button, lines, table } from "./widgets.js";

export const title = "Who can";
export const about = "Who may do what on one path. Callers also get what their patterns and groups get.";

const PAGE_SIZE = 100;
const EXCEPTIONS_SHOWN = 10;

const MARKS = {
  yes: ["✓", "allowed"],
  limited: ["✓*", "with conditions or exceptions"],
  no: ["–", "not through this grantee"],
  unknown: ["?", "not loaded yet"],
};

const mark = (kind) => h(`span.mark.${kind}`, { role: "img", "aria-label": MARKS[kind][1], title: MARKS[kind][1] }, MARKS[kind][0]);

const joined = (phrases, separator) => phrases.map((phrase, i) => [i > 0 && separator, phrase]);

function exception(deny) {
  const when = filters(deny.object_filters, deny.argument_filters);
  const who = deny.issuer ? [aside("what is denied to its issuer "), h("code", deny.issuer)] : h("code", granteeName(deny.did));
  return [deny.field && [aside("the field "), h("code", deny.field), aside(" for ")], who, when.length > 0 && [aside(" if "), joined(when, aside(" and "))]];
}

// limits describes what stands between a holder and the operation.
function limits({ object, arguments: args, omit, locked, expires_at, min_size, max_size, except = [] }) {
  const when = filters(object, args);
  const unlisted = except.length - EXCEPTIONS_SHOWN;
  return [
    when.length > 0 && [aside("if "), joined(when, aside(" and "))],
    omit && [aside("without the fields "), h("code", omit.join(", "))],
    locked && [aside("not writing the fields "), h("code", locked.join(", "))],
    ...conditions({ expires_at, ext: { min_size, max_size } }),
    except.length > 0 && [aside("except "), joined(except.slice(0, EXCEPTIONS_SHOWN).map(exception), ", "), unlisted > 0 && ` and ${unlisted} more`],
  ].filter(Boolean);
}

// isFree reports whether a grantee may do an operation without limits. The hub lists one
// holder for each of the grantee's specs, and one without limits is enough.
const isFree = (holders) => holders.some((holder) => limits(holder).length === 0);

// notes lists a row's limits, each once, with the operations that it is about.
function notes(row) {
  const found = new Map();
  for (const [letter, holders] of row.holders) {
    if (isFree(holders)) continue;
    for (const holder of holders) {
      const text = h("span", joined(limits(holder), "; "));
      if (!found.has(text.textContent)) found.set(text.textContent, { text, letters: new Set() });
      found.get(text.textContent).letters.add(letter);
    }
  }
  return lines(...[...found.values()].map(({ text, letters }) => [h("strong", [...letters].join(""), " "), text]));
}

function rowsOf(surveys) {
  const rows = new Map();
  for (const { letter, holders } of surveys) {
    for (const holder of holders) {
      const name = granteeName(holder.did);
      if (!rows.has(name)) rows.set(name, { name, did: holder.did, isOwner: holder.reason === "owner", holders: new Map() });
      const row = rows.get(name);
      row.holders.set(letter, [...(row.holders.get(letter) ?? []), holder]);
    }
  }
  return [...rows.values()].sort((a, b) => b.isOwner - a.isOwner || (a.name < b.name ? -1 : 1));
}

function column({ letter, name, next }) {
  function cell(row) {
    const holders = row.holders.get(letter);
    if (!holders) return mark(next ? "unknown" : "no");
    return mark(isFree(holders) ? "yes" : "limited");
  }
  return { title: name, kind: "level", cell };
}

// advance returns the survey of one operation with its next page added.
async function advance(survey, signal) {
  if (!survey.next) return survey;
  const { data, next } = await call("GET", ["access", "who"], { query: survey.next, signal });
  return { ...survey, holders: [...survey.holders, ...data], next };
}

export function render(params) {
  const path = pathField({ value: params.path, required: true, placeholder: "collections/photos/1" });
  const grid = panel(["R", ".hub/capabilities"]);

  const extend = (earlier) => grid.load(async (signal) => {
    const surveys = await Promise.all(earlier.map((survey) => advance(survey, signal)));
    const rows = rowsOf(surveys);
    const unfinished = surveys.filter((survey) => survey.next).map((survey) => survey.name);
    announce(`${count(rows.length, "grantee")}${unfinished.length > 0 ? " so far" : ""}.`);
    return [
      unfinished.length > 0 && h("div.notice.warn.partial",
        h("p", h("strong", "This is not everyone."), ` More grantees may ${new Intl.ListFormat("en", { type: "disjunction" }).format(unfinished)} than are shown.`),
        button("Show more", () => extend(surveys), { key: "more" })),
      table("Grantees by operation", [
        { title: "Grantee", kind: "wide", cell: (row) => lines(grantee(row.did), row.isOwner && badge("owner")) },
        ...surveys.map(column),
        { title: "Conditions", cell: notes },
      ], rows),
      rows.length === 1 && unfinished.length === 0 && empty("Only the owner", "No grant reaches this path. Add one under Grants to share it."),
      h("p.legend", Object.entries(MARKS).map(([kind, [, meaning]]) => h("span", mark(kind), " ", aside(meaning)))),
    ];
  });

  const survey = () => extend(LEVELS.map(([letter, name]) => ({ letter, name, holders: [], next: { path: path.value(), operation: letter, limit: PAGE_SIZE } })));

  function submit() {
    remember({ path: path.value() });
    return survey();
  }

  if (params.path) survey();
  else grid.load(async () => empty("Choose a path", "Type the path of an asset, a hold or part of .hub, and choose Show."));
  return [h("div.inline", form({ fields: [path], verb: "Show", submit })), h("div.grid", grid.node)];
}
