// Who is signed in. The token is kept for this tab alone, and never in a cookie or a URL.

const KEY = "caphub";
const LONGEST_TIMEOUT = 2 ** 31 - 1;

let expiry;
let onEnd;

// readToken returns what a token says of itself, for display only, or null if it is no JWT.
export function readToken(token) {
  try {
    const payload = /^[\w-]+\.([\w-]+)\.[\w-]+$/.exec(token)[1].replaceAll("-", "+").replaceAll("_", "/");
    const { iss, sub, exp } = JSON.parse(new TextDecoder().decode(Uint8Array.from(atob(payload), (char) => char.charCodeAt(0))));
    return { caller: iss.startsWith("did:") ? iss.split("#")[0] : `user:${sub}`, expires: exp * 1000 };
  } catch {
    return null;
  }
}

// current returns {owner, token, caller, expires}, or null.
export const current = () => JSON.parse(sessionStorage.getItem(KEY));

export function begin(owner, token) {
  sessionStorage.setItem(KEY, JSON.stringify({ owner, token, ...readToken(token) }));
  watchExpiry();
}

export function end(why) {
  clearTimeout(expiry);
  sessionStorage.removeItem(KEY);
  onEnd(why);
}

// watch calls listener with the reason whenever the user is signed out.
export function watch(listener) {
  onEnd = listener;
  watchExpiry();
}

function watchExpiry() {
  clearTimeout(expiry);
  const expires = current()?.expires;
  if (expires) expiry = setTimeout(() => end("Your token has expired."), Math.min(expires - Date.now(), LONGEST_TIMEOUT));
}
