// A file that holds a request, or a whole example, opens as the question that it asks.

import { toast } from "../core/dom.js";
import { isObject } from "../core/state.js";

const LARGEST = 20_000_000;
const HEAD = 4096;
const LIKE_JSON = /^\s*\{[\s\S]*"(system|requests)"\s*:\s*[[{]/;
const LIKE_YAML = /^(system|intervals|requests):/m;

async function textOf(blob) {
  const bytes = new Uint8Array(await blob.arrayBuffer());
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.subarray(0, 2).join()];
  return new TextDecoder(encoding).decode(bytes);
}

function operationOf({ system, intervals, vary, minimize, maximize }) {
  if (intervals) return system ? "timeline" : "staff";
  if (!vary) return "solve";
  return minimize || maximize ? "optimize" : "sweep";
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Opens the file if it is a request, or says why it cannot. Resolves to false for any other file. */
export async function openIfRequest(file, bench) {
  const head = await textOf(file.slice(0, HEAD));
  const say = (news) => {
    toast(`${file.name} ${news}`);
    return true;
  };
  if (LIKE_YAML.test(head))
    return say("is a request in YAML, which only the command line reads. Save it as JSON.");
  if (!/^\s*\{/.test(head) || file.size > LARGEST) return false;
  const content = parsed(await textOf(file));
  // One object a line, as in a log, is not JSON as a whole either.
  const isLog = isObject(parsed(head.split("\n")[0]));
  if (!isObject(content))
    return !isLog && LIKE_JSON.test(head) && say("looks like a request, but is not valid JSON.");
  if (content.accuracy && content.warnings) return say("is a reply. Drop the request that it answers.");
  if (content.requests?.[0]?.system) return say("is a batch. The workbench shows one request at a time.");

  const example = isObject(content.request)
    ? content
    : { request: typeof content.model === "string" ? { system: content } : content };
  const { request } = example;
  if (!isObject(request.system) && !isObject(request.intervals?.[0])) return false;
  const isOpened = bench.tryToOpen(null, { ...example, operation: operationOf(request) });
  return say(
    isOpened
      ? "is a request, and is now on show."
      : "is a request that the workbench cannot show. Check it with “sojourn solve”.",
  );
}
