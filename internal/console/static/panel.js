// A region that is filled from the hub.

import { fill, h } from "./dom.js";
import { failure } from "./notice.js";
import { aside } from "./widgets.js";

// panel returns {node, load(draw)}. draw gets an abort signal and returns the
// content, and only the latest load is shown. needs is the grant that a 403 names.
export function panel(needs) {
  const node = h("div.panel", { tabindex: -1 }, h("p.empty", aside("Loading…")));
  let latest;

  function replace(content) {
    const focused = node.contains(document.activeElement) && document.activeElement;
    fill(node, content);
    if (!focused) return;
    const twin = focused.dataset.key && node.querySelector(`[data-key="${CSS.escape(focused.dataset.key)}"]:enabled`);
    (twin || node).focus({ preventScroll: true });
  }

  async function load(draw) {
    latest?.abort();
    latest = new AbortController();
    const { signal } = latest;
    node.ariaBusy = "true";
    const content = await draw(signal).catch((error) => failure(error, needs));
    if (signal.aborted) return;
    replace(content);
    node.ariaBusy = null;
  }
  return { node, load };
}
