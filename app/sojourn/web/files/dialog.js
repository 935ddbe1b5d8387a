// The dialog in which the service reads a file, and the user checks what it found before using it.

import { Problem, pathOf, post } from "../core/api.js";
import { button, byId, element, fill, rebuild } from "../core/dom.js";
import { sentence } from "../core/format.js";
import { notice } from "../views/problem.js";
import { aboutFile } from "../views/wording.js";
import { readingFields } from "./reading.js";

const TYPING_PAUSE_MS = 350;

/**
 * `operation` reads the `file` with the `fixed` options and the user's. `usual` and `rare` name those that the
 * user can set. `found` gives what a reply took for them, and `review` gives a reply's {findings, uses}.
 * `others` are buttons that read the file as something else.
 */
export function reviewFile(file, { title, operation, fixed, usual, rare, found, review, others }) {
  const dialog = byId("file-dialog");
  const options = {};
  const findings = element("div", { class: "stack", role: "status" });
  const uses = element("div", { class: "buttons" });
  const cancel = button("Cancel", () => dialog.close(), { id: "file-cancel" });
  let reading, timer;

  function stop() {
    reading?.abort();
    clearTimeout(timer);
  }

  function show({ findings: nodes, uses: buttons }) {
    rebuild(findings, nodes);
    rebuild(uses, [buttons, cancel]);
  }

  async function read() {
    reading = new AbortController();
    const { signal } = reading;
    try {
      const reply = await post(pathOf(operation, { ...fixed, ...options }), file, { signal });
      for (const [name, taken] of Object.entries(found(reply)))
        byId(`file-${name}`)?.setAttribute("placeholder", taken);
      show(review(reply));
    } catch (error) {
      if (signal.aborted) return;
      const detail = error instanceof Problem ? sentence(aboutFile(error.detail)) : String(error);
      dialog.querySelector("details").open = true;
      show({ findings: notice("The file could not be read", [detail]) });
    }
  }

  function set(name, value, pause = TYPING_PAUSE_MS) {
    if (name) options[name] = value;
    stop();
    show({ findings: element("progress", { "aria-label": "Reading" }) });
    timer = setTimeout(read, pause);
  }

  const more = element("summary", {}, "More ways to read it");
  dialog.onclose?.();
  // The event comes late, and by then the dialog may be open again for another file.
  dialog.onclose = (event) => {
    if (event && dialog.open) return;
    stop();
    fill(dialog);
  };
  fill(
    dialog,
    element(
      "form",
      { onsubmit: (event) => event.preventDefault() },
      // With the focus in a box, a phone would cover the dialog with its keyboard.
      element("h2", { id: "file-title", tabindex: -1, autofocus: true }, `${title} from ${file.name}`),
      readingFields("file", usual, options, set),
      element("details", {}, more, readingFields("file", rare, options, set)),
      findings,
      element("p", { class: "hint" }, "Is it another kind of file? Read it as ", others, "."),
      uses,
    ),
  );
  set(null, null, 0);
  if (!dialog.open) dialog.showModal();
}

export const closeReview = () => byId("file-dialog").close();
