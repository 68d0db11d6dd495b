// Hash routes: #/PAGE?PARAMETERS.

import { toQuery } from "./api.js";

export function currentRoute() {
  const [, page, query] = /^#?\/?([^?]*)\??(.*)$/.exec(location.hash);
  return { page, params: Object.fromEntries(new URLSearchParams(query)) };
}

export const linkTo = (page, params = {}) => `#/${page}?${toQuery(params)}`.replace(/\?$/, "");

// remember puts a page's filters in the URL, so that a reload or a bookmark keeps them.
export const remember = (params) => history.replaceState(null, "", linkTo(currentRoute().page, params));
