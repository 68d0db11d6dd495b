// The only way the console builds DOM. A string always becomes text.

// Controls and format characters, which can reorder or hide what is around them.
const HIDDEN = /((?![\n\t]|\r\n)[\p{Cc}\p{Cf}\p{Zl}\p{Zp}])/gu;

const codePoint = (char) => `U+${char.codePointAt(0).toString(16).toUpperCase().padStart(4, "0")}`;

export const hasHidden = (text) => text.search(HIDDEN) >= 0;

export const replaceHidden = (text, replacer) => text.replace(HIDDEN, replacer);

function toNodes(child) {
  if (child instanceof Node) return [child];
  if (Array.isArray(child)) return child.flatMap(toNodes);
  if (child === undefined || child === null || child === false || child === "") return [];
  return String(child).split(HIDDEN).map((part, i) => (i % 2 ? h("span.unprintable", codePoint(part)) : new Text(part)));
}

// fill replaces an element's children. They may be nested in arrays, and absent ones are skipped.
export function fill(element, ...children) {
  element.replaceChildren(...toNodes(children));
  return element;
}

// h makes an element from "tag.class.class", optional attributes and children.
// An attribute whose value is a function is a listener.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length > 0) element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== undefined && value !== false) element.setAttribute(name, replaceHidden(String(value), codePoint));
  }
  return fill(element, children);
}

let lastID = 0;

export const newID = () => `id${++lastID}`;
