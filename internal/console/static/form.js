// Forms that put the hub's errors beside the field that they point at.

import { fill, h } from "./dom.js";
import { failure, sentence } from "./notice.js";
import { actions } from "./widgets.js";

export const valuesOf = (fields) => Object.fromEntries(fields.map((field) => [field.name, field.value()]));

// changesOf returns the values of only those fields that the user changed. The others keep
// their stored values, which a control might round or reformat.
export const changesOf = (fields) => valuesOf(fields.filter((field) => field.changed()));

export const nodesOf = (fields) => fields.map((field) => field.node);

// more folds away fields that are seldom used.
export const more = (title, fields, open) => h("details.more", { open: Boolean(open) }, h("summary", title), h("div.fields", nodesOf(fields)));

// form calls submit, one call at a time, and shows what it throws. Its content is
// the fields in order, unless a layout is given.
export function form({ fields = [], layout = nodesOf(fields), verb, kind = "primary", cancel, needs, submit }) {
  const general = h("div.general");
  const node = h("form", { onsubmit }, h("div.fields", layout), general, actions(cancel, h(`button.${kind}`, { type: "submit" }, verb)));

  async function onsubmit(event) {
    event.preventDefault();
    if (node.ariaBusy) return;
    node.ariaBusy = "true";
    fill(general);
    for (const field of fields) field.fail("");
    try {
      await submit();
    } catch (error) {
      const field = fields.find(({ name }) => `${error.pointer}/`.startsWith(`/${name}/`));
      if (field) field.fail(sentence(error.message));
      else fill(general, failure(error, needs)).scrollIntoView({ block: "nearest" });
    } finally {
      node.ariaBusy = null;
    }
  }
  return node;
}
