// The frame around the pages, and the choice of which one to show.

import * as audit from "./audit.js";
import * as crews from "./crews.js";
import * as deliveries from "./deliveries.js";
import { closeDialogs } from "./dialog.js";
import { fill, h } from "./dom.js";
import * as grants from "./grants.js";
import { keepsNumbers } from "./json.js";
import { empty, sentence } from "./notice.js";
import * as requests from "./requests.js";
import { currentRoute, linkTo } from "./route.js";
import * as session from "./session.js";
import { claim, signInPage, takeHandoff } from "./signin.js";
import * as tryRequest from "./try.js";
import * as who from "./who.js";
import { aside, button, copyable, facts, time } from "./widgets.js";

// Each page has a title, a line about it, and render(params).
const PAGES = new Map(Object.entries({ grants, try: tryRequest, who, requests, crews, deliveries, audit }));

const app = document.getElementById("app");

const brand = () => h("p.brand", h("img", { src: "icon.svg", alt: "", width: 24, height: 24 }), "caphub");

// present moves the focus to the heading, so that a screen reader announces the new page.
function present(title, ...content) {
  closeDialogs();
  document.title = `${title} · caphub`;
  fill(app, content);
  scrollTo(0, 0);
  app.querySelector("h1")?.focus({ preventScroll: true });
}

const showSignIn = (why) => present("Sign in", h("main.signin", brand(), h("div.card", signInPage(why, showPage))));

function account({ owner, caller, expires }) {
  return h("div.account",
    facts(
      [caller === owner ? "Signed in as the owner" : "Signed in as", caller && copyable(caller)],
      ["For the data of", caller !== owner && copyable(owner)]),
    expires && aside("Until ", time(new Date(expires).toISOString())),
    button("Sign out", () => session.end("You have signed out.")));
}

function showPage() {
  const user = session.current();
  if (!user) return showSignIn();
  const { page: name, params } = currentRoute();
  const page = PAGES.get(name) ?? grants;
  const links = [...PAGES].map(([key, other]) => h("a", { href: linkTo(key), "aria-current": other === page && "page" }, other.title));
  present(page.title, h("div.frame",
    h("header.side", brand(), h("nav", { "aria-label": "Pages" }, links), account(user)),
    h("main", h("header", h("h1", { tabindex: -1 }, page.title), h("p.muted", page.about)), page.render(params))));
}

function route() {
  const handoff = takeHandoff();
  if (!keepsNumbers) present("Unsupported browser", empty("This browser is too old", "It would round large numbers in grants. Update it, or use the caphub command."));
  else if (handoff) claim(handoff).then(showPage, (error) => session.end(sentence(error.message)));
  else showPage();
}

session.watch(showSignIn);
addEventListener("hashchange", route);
route();
