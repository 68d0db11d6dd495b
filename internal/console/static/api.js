// Calls to the hub's public API, below the owner.

import { parse } from "./json.js";
import * as session from "./session.js";

// Problem is a refusal, from the hub or from a form that cannot be read.
export class Problem extends Error {
  constructor({ detail, status, code, pointer }) {
    super(detail);
    Object.assign(this, { status, code, pointer });
  }
}

// toQuery leaves out what is empty.
export const toQuery = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value));

// Only the query of a link is taken, so that the token goes to no other address.
function nextQuery(response) {
  const query = /<[^>?]*\?([^>]*)>;\s*rel="next"/.exec(response.headers.get("Link") ?? "")?.[1];
  return query && Object.fromEntries(new URLSearchParams(query));
}

// Each header is a JSON string, and the browser joins them with commas.
const warningsOf = (response) => JSON.parse(`[${response.headers.get("Hub-Warning") ?? ""}]`);

function urlOf(segments, query) {
  // A browser would resolve these, and so call another route.
  const dots = segments.find((segment) => segment === "." || segment === "..");
  if (dots) throw new Problem({ detail: `"${dots}" cannot be a name` });
  return `../.identity/${segments.map(encodeURIComponent).join("/")}?${toQuery(query)}`;
}

// call sends a request to a path, given as segments, and returns {data, etag, next, warnings}.
// It uses the signed-in user's {owner, token} unless "as" has others.
export async function call(method, path, { query = {}, body, etag, signal, as } = {}) {
  const { owner, token } = as ?? session.current();
  const url = urlOf([owner, ...path], query);
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...(etag && { "If-Match": etag }) };
  let response, data;
  try {
    response = await fetch(url, { method, headers, signal, body: JSON.stringify(body), credentials: "omit" });
    const text = await response.text();
    if (text && /json/.test(response.headers.get("Content-Type"))) data = parse(text);
  } catch {
    throw new Problem({ detail: "the hub cannot be reached: see that it is running, and try again" });
  }
  if (response.ok) return { data, etag: response.headers.get("ETag"), next: nextQuery(response), warnings: warningsOf(response) };
  if (response.status === 401 && !as && token === session.current()?.token) session.end("The hub no longer accepts your token.");
  throw new Problem({ detail: `the hub answered with status ${response.status}`, ...data, status: response.status });
}

// everything returns the items of all pages of a list.
export async function everything(path) {
  const items = [];
  for (let query = { limit: 1000 }; query; ) {
    const { data, next } = await call("GET", path, { query });
    items.push(...data);
    query = next;
  }
  return items;
}
