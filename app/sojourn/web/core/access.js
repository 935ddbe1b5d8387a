// The API key. It is kept for this browser tab only, and goes into no link and no copied request.

import { byId } from "./dom.js";

const STORED_AS = "sojourn.v1.key";

let key = withStorage((storage) => storage.getItem(STORED_AS));
let asking = null;

function withStorage(action) {
  try {
    return action(sessionStorage);
  } catch {
    // With storage blocked, the key lasts until the page is closed.
    return null;
  }
}

export const currentKey = () => key;

/** Resolves to whether a key was entered. Requests refused meanwhile share the one dialog. */
export function askForKey({ refused } = {}) {
  asking ??= new Promise((resolve) => {
    const dialog = byId("key-dialog");
    const input = byId("key-input");
    byId("key-error").textContent = refused ? "The service did not accept that key." : "";
    input.value = "";
    dialog.returnValue = "";
    dialog.onclose = () => {
      asking = null;
      const entered = dialog.returnValue === "use";
      if (entered) {
        key = input.value.trim();
        withStorage((storage) => storage.setItem(STORED_AS, key));
      }
      input.value = "";
      resolve(entered);
    };
    dialog.showModal();
  });
  return asking;
}
