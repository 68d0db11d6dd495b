// Modal dialogs. The browser keeps the focus inside one, and returns it on closing.

import { h, newID } from "./dom.js";
import { form } from "./form.js";
import { announce, sentence, warning } from "./notice.js";
import { actions, button } from "./widgets.js";

// open shows a dialog with the focus on its first field. If it has none, the focus is on
// the title and not on a button, so that Enter cannot confirm what the user has not read.
function open(title, ...content) {
  const heading = h("h2", { id: newID(), tabindex: -1 }, title);
  const dialog = h("dialog", { "aria-labelledby": heading.id, onclose: () => dialog.remove() }, heading, content);
  (dialog.querySelector("input, select, textarea") ?? heading).autofocus = true;
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function show(title, ...content) {
  const dialog = open(title, h("div.fields", content), actions(button("Close", () => dialog.close())));
}

// ask opens a form. Once submit has returned the outcome in words, the dialog closes and done is called.
// Submit is given a function that notes the hub's warnings in a response. They are shown last.
export function ask({ title, intro, submit, done, ...options }) {
  const dialog = open(title, intro && h("div.fields", intro), form({
    ...options,
    cancel: button("Cancel", () => dialog.close()),
    async submit() {
      const warnings = [];
      const noted = (response) => {
        warnings.push(...response.warnings);
        return response;
      };
      const outcome = await submit(noted).catch((error) => {
        if (!dialog.open) announce(sentence(error.message)); // it was closed while the call was out
        throw error;
      });
      dialog.close();
      announce(outcome);
      await done();
      if (warnings.length > 0) show("Stored, but is it what you meant?", warnings.map((text) => warning(text, ".")));
    },
  }));
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}
