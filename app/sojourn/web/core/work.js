// The one piece of work in progress: newer work replaces it, and long work shows progress and Cancel.

import { pathOf, post, runJob } from "./api.js";
import { byId } from "./dom.js";

const QUIET_MS = 500;

let running = null;
let timer;

function showProgress(label, share) {
  const percent = share > 0 ? ` ${Math.floor(100 * share)}%` : "";
  byId("activity-label").textContent = label + percent;
  if (share > 0) byId("progress").value = share;
  else byId("progress").removeAttribute("value");
}

export function stopWork() {
  running?.abort();
  running = null;
  clearTimeout(timer);
  byId("activity").hidden = true;
  byId("results").setAttribute("aria-busy", false);
}

/** Runs `task` with the means to call the service. Work that is stopped ends without a word. */
export async function startWork(task, onProblem) {
  stopWork();
  running = new AbortController();
  const { signal } = running;
  timer = setTimeout(() => (byId("activity").hidden = false), QUIET_MS);
  byId("results").setAttribute("aria-busy", true);

  async function job(label, operation, request, query) {
    signal.throwIfAborted();
    showProgress(label, 0);
    const reply = await runJob(pathOf(operation, query), request, {
      signal,
      onProgress: (share) => showProgress(label, share),
    });
    signal.throwIfAborted();
    return reply;
  }

  async function ask(label, operation, request, query) {
    showProgress(label, 0);
    try {
      const reply = await post(pathOf(operation, query), request, { signal });
      signal.throwIfAborted();
      return reply;
    } catch (error) {
      // A job is given more time.
      if (error.code === "timeout") return job(label, operation, request, query);
      throw error;
    }
  }

  try {
    await task({ ask, job });
  } catch (error) {
    if (!signal.aborted) onProblem(error);
  } finally {
    if (!signal.aborted) stopWork();
  }
}
