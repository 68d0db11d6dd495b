// One of the hub's lists as a table, a page at a time, with its filters.

import { call } from "./api.js";
import { fill, h } from "./dom.js";
import { nodesOf, valuesOf } from "./form.js";
import { count, empty } from "./notice.js";
import { panel } from "./panel.js";
import { remember } from "./route.js";
import { button, table } from "./widgets.js";

const PAGE_SIZE = 50;
const TYPING_PAUSE_MS = 250;

// listing returns {node, items(), reload(), restart()}. Each of filters is a field named for
// a query parameter, tools stand beside them, and whenEmpty gets the filters' values.
export function listing({ label, path, needs, columns, filters = [], tools, whenEmpty, onDraw }) {
  const body = panel(needs);
  const spoken = h("p.spoken", { role: "status" });
  let queries; // of the page that is shown, and those before it
  let items = [];
  let typing;

  async function turnTo(pages) {
    queries = pages;
    await reload();
    body.node.scrollIntoView({ block: "start" });
  }

  function pager(next) {
    const turn = (text, pages) => Object.assign(button(text, () => turnTo(pages), { key: text }), { disabled: !pages });
    const place = `Page ${queries.length}: ${count(items.length, "row")}${next ? ", and more follow" : ""}`;
    fill(spoken, `${label}. ${place}`);
    return (next || queries.length > 1) && h("nav.pager", { "aria-label": `Pages of ${label}` },
      h("span.muted", place), turn("Previous", queries.length > 1 && queries.slice(0, -1)), turn("Next", next && [...queries, next]));
  }

  async function draw(signal) {
    const { data, next } = await call("GET", path, { query: queries.at(-1), signal });
    if (data.length === 0 && !next && queries.length > 1) {
      queries = queries.slice(0, -1);
      return draw(signal);
    }
    items = data;
    onDraw?.();
    const nothing = () => (next ? empty("Nothing on this page", "Go on to the next one.") : whenEmpty(valuesOf(filters)));
    return [items.length > 0 ? table(label, columns, items) : nothing(), pager(next)];
  }

  const reload = () => body.load(draw);

  function start() {
    queries = [{ ...valuesOf(filters), limit: PAGE_SIZE }];
    return reload();
  }

  async function restart() {
    clearTimeout(typing);
    if (!node.isConnected) return;
    remember(valuesOf(filters));
    await start();
  }

  function oninput({ target }) {
    clearTimeout(typing);
    typing = setTimeout(restart, target.tagName === "SELECT" ? 0 : TYPING_PAUSE_MS);
  }

  const node = h("div",
    (filters.length > 0 || tools) && h("div.toolbar", h("div.filters", { role: filters.length > 0 && "search", oninput }, nodesOf(filters)), tools),
    body.node, spoken);
  start();
  return { node, items: () => items, reload, restart };
}
