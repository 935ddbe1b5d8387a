// The browser's history. Each step of the work is an entry, so Back undoes it, and a reload loses nothing.

import { linkTo } from "../export/link.js";

let revision = 0;
let lastStep = null;
let needsEntry = false;

/**
 * Keeps the state in the address. `step` says what changed it: edits to one box share an entry, and null
 * stands for a state that came from the address itself.
 */
export async function remember(state, step) {
  needsEntry = step !== null && (needsEntry || step !== lastStep);
  lastStep = step;
  const mine = ++revision;
  const link = await linkTo(state);
  if (mine !== revision) return;
  try {
    // What is too large for a link stays with the entry itself.
    history[needsEntry ? "pushState" : "replaceState"](link ? null : state, "", link ?? location.pathname);
  } catch {
    // A browser limits the size of entries and how fast they come. The page works without this one.
  }
  needsEntry = false;
}

/** Calls `restore` when the user goes back or forward, or pastes a link. */
export function onTravel(restore) {
  window.onpopstate = () => {
    revision++;
    restore();
  };
}
