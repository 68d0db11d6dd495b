// Small parts that many pages show.

import { h } from "./dom.js";
import { announce } from "./notice.js";

// button makes a button. One with a key keeps the focus when its list is drawn again.
export function button(text, onclick, { kind = "plain", label, key } = {}) {
  return h(`button.${kind}`, { type: "button", onclick, "aria-label": label, "data-key": key }, text);
}

// copyable shows a name in full, since two DIDs can differ anywhere, with a button that copies it.
export function copyable(name) {
  const text = h("code", name);
  async function copy() {
    try {
      await navigator.clipboard.writeText(name);
      announce("Copied.");
    } catch {
      getSelection().selectAllChildren(text);
      announce("The browser does not allow copying here. The text is selected instead.");
    }
  }
  return h("span.copyable", text, h("button.copy", { type: "button", onclick: copy, title: "Copy", "aria-label": `Copy ${name}` }));
}

const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

export function time(instant) {
  const date = new Date(instant);
  return h("time", { datetime: instant, title: instant }, Number.isNaN(date.getTime()) ? instant : DATE.format(date));
}

// badge is a word in one of the tones plain, good, warn and bad.
export const badge = (text, tone = "plain") => h(`span.badge.${tone}`, text);

// lines stacks those of its items that are there.
export const lines = (...items) => h("div.lines", items.filter(Boolean).map((item) => h("div", item)));

export const aside = (...text) => h("span.muted", text);

// facts lists those of the [term, value] pairs that have a value.
export const facts = (...pairs) => h("dl.facts", pairs.filter(([, value]) => value).map(([term, value]) => [h("dt", term), h("dd", value)]));

export const actions = (...buttons) => h("div.actions", buttons);

// table shows items under columns, each {title, cell(item), kind}. On a narrow
// screen a row becomes a card, and each cell takes its title as a label.
export function table(label, columns, items) {
  return h("table", { "aria-label": label },
    h("thead", h("tr", columns.map(({ title, kind }) => h("th", { scope: "col", class: kind }, h("span", title))))),
    h("tbody", items.map((item) => h("tr", columns.map(({ title, kind, cell }) => h("td", { class: kind, "data-label": title }, cell(item)))))));
}
