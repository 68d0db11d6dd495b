// What the console tells the user: outcomes, refusals and empty pages.

import { fill, h } from "./dom.js";

const SHOWN_MS = 8000;

let fading;

// announce shows an outcome for a while, in a live region.
export function announce(text) {
  const status = document.getElementById("status");
  fill(status, h("p", text));
  clearTimeout(fading);
  fading = setTimeout(() => fill(status), SHOWN_MS);
}

// sentence turns a detail from the hub into a sentence with a full stop. It capitalizes the
// first word only if that is all lower-case letters, since any other may be a name.
export const sentence = (text) => text.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1)).replace(/(?<![.?])$/, ".");

export const count = (n, one, many = `${one}s`) => `${n.toLocaleString()} ${n === 1 ? one : many}`;

// failure shows an error. For a 403 it names the grant in needs, which is [levels, path].
export function failure(error, needs) {
  const refused = error.status === 403 && needs;
  return h("div.notice.bad", { role: "alert" },
    refused && h("p", h("strong", "This needs ", needs[0], " on ", h("code", needs[1]), "."), " The owner can grant it."),
    h("p", sentence(error.message)));
}

export const warning = (...text) => h("p.notice.warn", h("strong", "Warning: "), text);

export const empty = (title, ...advice) => h("div.empty", h("h3", title), h("p", advice));
