// JSON whose numbers stay as they were written. A rounded filter would be another rule.

import { replaceHidden } from "./dom.js";

export const keepsNumbers = "rawJSON" in JSON;

// parse leaves as raw JSON any number that JavaScript would write differently.
export function parse(text) {
  return JSON.parse(text, (_, value, { source }) => (typeof value === "number" && String(value) !== source ? JSON.rawJSON(source) : value));
}

const escapeUnits = (char) => char.split("").map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`).join("");

// format writes JSON for people, with hidden characters as escapes.
export const format = (value, indent) => replaceHidden(JSON.stringify(value, null, indent), escapeUnits);
