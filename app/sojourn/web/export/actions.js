// The buttons that take the work elsewhere.

import { byId, toast } from "../core/dom.js";
import { downloadCsv } from "./csv.js";
import { linkTo } from "./link.js";
import { asCurl, asPython } from "./snippets.js";

async function copy(text, what) {
  try {
    await navigator.clipboard.writeText(text);
    toast(`${what} copied.`);
  } catch {
    // A page served over plain HTTP has a clipboard only on loopback.
    byId("copy-text").value = text;
    byId("copy-dialog").showModal();
    byId("copy-text").select();
  }
}

export function connectExports(bench) {
  byId("copy-curl").onclick = () => copy(asCurl(bench.call()), "curl command");
  byId("copy-python").onclick = () => copy(asPython(bench.call()), "Python program");
  byId("copy-link").onclick = async () => {
    const link = await linkTo(bench.state);
    if (link) await copy(link, "Link");
    else toast("This holds too much data for a link. Copy the request as curl or Python instead.");
  };
  byId("download-csv").onclick = () => downloadCsv(`sojourn-${bench.state.view}.csv`, bench.result.csv());
}
