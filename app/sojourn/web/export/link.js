// The workbench's state in a link. It stands in the fragment, which a browser sends to no server.

import { UPGRADES } from "../core/state.js";

const VERSION = UPGRADES.length + 1;
const LONGEST_LINK = 500_000;
const LARGEST_STATE = 20_000_000;

/** The link, or null if a browser might cut it short. */
export async function linkTo(state) {
  const packed = new Blob([JSON.stringify(state)]).stream().pipeThrough(new CompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(packed).arrayBuffer());
  const text = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  const fragment = `#v${VERSION}=${text.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`;
  return fragment.length > LONGEST_LINK ? null : new URL(fragment, location.href).href;
}

/** The state in a fragment, in today's form. Throws if the link is damaged, or comes from a later version. */
export async function stateIn(fragment) {
  const [, version, content] = fragment.match(/^#v(\d+)=(.*)$/);
  if (!(version >= 1 && version <= VERSION)) throw new Error("unknown version");
  const text = atob(content.replaceAll("-", "+").replaceAll("_", "/"));
  let size = 0;
  const bounded = new TransformStream({
    transform(chunk, output) {
      size += chunk.length;
      if (size > LARGEST_STATE) throw new Error("too large");
      output.enqueue(chunk);
    },
  });
  const packed = new Blob([Uint8Array.from(text, (character) => character.charCodeAt(0))]).stream();
  const reader = packed
    .pipeThrough(new DecompressionStream("deflate"))
    .pipeThrough(bounded)
    .pipeThrough(new TextDecoderStream())
    .getReader();
  let json = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) json += part.value;
  return UPGRADES.slice(version - 1).reduce((state, upgrade) => upgrade(state), JSON.parse(json));
}

export const holdsState = (fragment) => /^#v\d+=/.test(fragment);
