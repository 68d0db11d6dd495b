// Form fields. Each is named for the member that it holds, and is
// {name, node, value(), changed(), fail(text)}. An empty one has the value undefined.

import { Problem } from "./api.js";
import { fill, h, hasHidden, newID } from "./dom.js";
import { format, parse } from "./json.js";
import { LEVELS } from "./spec.js";

// assemble makes a field of a control, and adds its hint and a place for its errors.
// state returns what the control holds now, and read turns that into the field's value.
function assemble({ name, hint }, node, control, state, read) {
  const initial = state();
  const help = h("p.hint", { id: newID() }, hint);
  const error = h("p.error", { id: newID() });
  node.append(error, help);
  control.setAttribute("aria-describedby", `${error.id} ${help.id}`);
  return {
    name, node, control,
    value: () => read(state()),
    changed: () => state() !== initial,
    fail(text) {
      fill(error, text);
      control.setAttribute("aria-invalid", String(Boolean(text)));
      if (!text) return;
      node.closest("details")?.setAttribute("open", "");
      (control.querySelector("input") ?? control).focus();
    },
  };
}

function labelled(options, control, read) {
  Object.assign(control, { id: newID(), name: options.name, value: options.value ?? "", required: Boolean(options.required) });
  const node = h("div.field", h("label", { for: control.id }, options.label), control);
  return assemble(options, node, control, () => control.value, (text) => (text.trim() === "" ? undefined : read(text)));
}

const VERBATIM = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };

export function textField({ type = "text", placeholder, list, read = (text) => text.trim(), ...options }) {
  const field = labelled(options, h("input", { type, placeholder, list, ...VERBATIM }), read);
  // An input does not show hidden characters, and lets them reorder its text, so they are spelt out below it.
  const spelt = h("p.hint");
  const spell = () => fill(spelt, type !== "password" && hasHidden(field.control.value) && ["With its hidden characters: ", h("code", field.control.value)]);
  field.control.addEventListener("input", spell);
  field.node.append(spell());
  return field;
}

// pathField trims nothing: a space may be part of a path.
export const pathField = (options) => textField({ name: "path", label: "Path", read: (text) => text, ...options });

export const proseField = (options) => labelled(options, h("textarea", { rows: 3 }), (text) => text.trim());

// selectField offers choices, which are [value, text] pairs.
export function selectField({ choices, ...options }) {
  const [chosen] = choices.find(([value]) => value === options.value) ?? choices[0];
  return labelled({ ...options, value: chosen }, h("select", choices.map(([value, text]) => h("option", { value }, text))), (text) => text);
}

// timeField is shown in the browser's time zone, and read as RFC 3339.
export function timeField({ value, ...options }) {
  const date = new Date(value ?? NaN);
  const local = Number.isNaN(date.getTime()) ? "" : new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
  return labelled({ ...options, value: local }, h("input", { type: "datetime-local", max: "9999-12-31T23:59" }), (text) => new Date(text).toISOString());
}

// readObject reads the JSON object that was typed into the named field.
export function readObject(name, text) {
  try {
    if (!text.trim().startsWith("{")) throw new SyntaxError("it must start with {");
    return parse(text);
  } catch (error) {
    throw new Problem({ pointer: `/${name}`, detail: `this is not a JSON object: ${error.message}` });
  }
}

export function objectField({ value, placeholder, ...options }) {
  const text = value ? format(value, 2) : "";
  const rows = Math.min(Math.max(text.split("\n").length, 2), 10);
  return labelled({ ...options, value: text }, h("textarea.json", { rows, placeholder, ...VERBATIM }), (typed) => readObject(options.name, typed));
}

export function checkField({ value, ...options }) {
  const box = h("input", { type: "checkbox", name: options.name, checked: Boolean(value) });
  return assemble(options, h("div.field", h("label.check", box, options.label)), box, () => box.checked, (checked) => checked);
}

export function levelsField({ value = "", ...options }) {
  const boxes = LEVELS.map(([letter]) => h("input", { type: "checkbox", name: options.name, value: letter, checked: value.includes(letter) }));
  const node = h("fieldset.field", h("legend", options.label), h("div.choices", boxes.map((box, i) => h("label.check", box, LEVELS[i][1]))));
  return assemble(options, node, node, () => boxes.map((box) => (box.checked ? box.value : "")).join(""), (letters) => letters || undefined);
}
