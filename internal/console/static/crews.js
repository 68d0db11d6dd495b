// The Crews page: choose a hold, and see all that decides who may use it.

import { everything } from "./api.js";
import { recordList } from "./crew-records.js";
import { captainCard, syncCard } from "./crew-settings.js";
import { fill, h, newID } from "./dom.js";
import { textField } from "./fields.js";
import { form } from "./form.js";
import { empty } from "./notice.js";
import { panel } from "./panel.js";
import { linkTo } from "./route.js";

export const title = "Crews";
export const about = "Who may pull from and push to a hold. Each record becomes grants.";

const HOLDS_LINKED = 24;

function holdView(name) {
  const hold = { name, path: (...rest) => ["holds", name, ...rest], needs: (levels) => [levels, `.hub/holds/${name}`] };
  const lists = [recordList(hold, "crew"), recordList(hold, "barred")];
  return [lists.map((list) => list.node), h("div.cards", captainCard(hold), syncCard(hold, () => Promise.all(lists.map((list) => list.reload()))))];
}

export function render(params) {
  const suggestions = h("datalist", { id: newID() });
  const name = textField({ name: "hold", label: "Hold", value: params.hold, required: true, list: suggestions.id, placeholder: "shared" });
  const chooser = form({ fields: [name], verb: "Open", submit: () => location.assign(linkTo("crews", { hold: name.value() })) });
  const known = panel();

  known.load(async () => {
    const names = (await everything(["holds"])).map((hold) => hold.name);
    fill(suggestions, names.map((value) => h("option", { value })));
    const link = (hold) => h("a", { href: linkTo("crews", { hold }), "aria-current": hold === params.hold && "true" }, hold);
    return [
      names.length > 0 && h("nav.chips", { "aria-label": "Holds" }, names.slice(0, HOLDS_LINKED).map(link),
        names.length > HOLDS_LINKED && h("span.muted", `and ${names.length - HOLDS_LINKED} more: type a name`)),
      !params.hold && h("div.panel", names.length > 0
        ? empty("Choose a hold", "Pick one above, or type a new name.")
        : empty("No holds to show", "Type a name above, open it and add its first member. To see an existing hold you need R on ", h("code", ".hub/holds/NAME"), ".")),
    ];
  });
  return [h("div.inline", chooser, suggestions), h("div.bare", known.node), params.hold && holdView(params.hold)];
}
