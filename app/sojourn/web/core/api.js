// Calls the public REST API. Every failure is thrown as a `Problem`, except a cancellation.

import { askForKey, currentKey } from "./access.js";

const RETRIES = 3;
const FIRST_POLL_MS = 60;
const SLOWEST_POLL_MS = 500;

export class Problem extends Error {
  constructor(members) {
    super(members.detail);
    Object.assign(this, { errors: [] }, members);
  }
}

function pause(milliseconds, signal) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds)).then(() => signal?.throwIfAborted());
}

async function sendOnce(path, { headers, ...request }) {
  const key = currentKey();
  try {
    return await fetch(path, {
      ...request,
      headers: { ...headers, ...(key && { Authorization: `Bearer ${key}` }) },
    });
  } catch {
    request.signal?.throwIfAborted();
    throw new Problem({
      code: "unreachable",
      title: "The service cannot be reached",
      detail: "Check that it is still running. What you entered is kept.",
    });
  }
}

async function problemOf(response) {
  const members = await response.json().catch(() => ({}));
  return new Problem({ title: `The service answered ${response.status}`, detail: "", ...members });
}

async function send(path, request, retries = RETRIES) {
  while (true) {
    const key = currentKey();
    const response = await sendOnce(path, request);
    if (response.ok) return response;
    if (response.status === 503 && retries-- > 0) {
      await pause(1000 * (Number(response.headers.get("Retry-After")) || 1), request.signal);
    } else if (response.status !== 401 || (key === currentKey() && !(await askForKey({ refused: key })))) {
      throw await problemOf(response);
    }
  }
}

export async function get(path, signal) {
  return (await send(path, { signal })).json();
}

/** The address of an operation. Options that are empty are left out. */
export function pathOf(operation, options = {}) {
  const given = Object.entries(options).filter(([, value]) => value || value === 0);
  return `v1/${operation}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}

function posting(body, headers) {
  const isFile = body instanceof Blob;
  return {
    method: "POST",
    body: isFile ? body : JSON.stringify(body),
    headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json", ...headers },
  };
}

/** Posts a request or a file. Aborting hangs up, which stops the work. */
export async function post(path, body, { signal } = {}) {
  return (await send(path, { ...posting(body), signal })).json();
}

/** Runs a request as a job, and reports its progress from 0 to 1. Aborting cancels the job. */
export async function runJob(path, body, { signal, onProgress }) {
  let response;
  try {
    // The submission is never aborted: without its reply, the job could not be cancelled.
    response = await send(path, posting(body, { Prefer: "respond-async" }), 0);
  } catch (problem) {
    // A service that can store no more jobs may still answer at once.
    if (problem.status === 503) return post(path, body, { signal });
    throw problem;
  }
  let job = await response.json();
  if (response.status !== 202) return job;
  const address = `v1/jobs/${encodeURIComponent(job.id)}`;
  const cancel = () => sendOnce(address, { method: "DELETE", keepalive: true }).catch(() => {});
  window.addEventListener("pagehide", cancel);
  try {
    for (let wait = FIRST_POLL_MS; ["queued", "running"].includes(job.status); wait *= 1.4) {
      await pause(Math.min(wait, SLOWEST_POLL_MS), signal);
      job = await get(address, signal);
      onProgress(job.progress);
    }
  } catch (error) {
    cancel();
    throw error;
  } finally {
    window.removeEventListener("pagehide", cancel);
  }
  if (job.status === "succeeded") return job.result;
  throw new Problem(job.error ?? { code: "cancelled", title: "The job was cancelled", detail: "" });
}
