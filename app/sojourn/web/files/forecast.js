// A forecast stays a file, and is read anew for each plan: its gaps and dates have no place in a list of
// intervals that the page could edit.

import { pathOf, post } from "../core/api.js";
import { toast } from "../core/dom.js";
import { closeReview } from "./dialog.js";

/** A forecast of the most intervals that the service takes is smaller than this. */
const LARGEST = 8_000_000;
const CHUNK = 32_768;
export const USUAL_TARGET = { min: 0.8, at: "20s" };

export const bytesOf = ({ data }) =>
  new Blob([Uint8Array.from(atob(data), (character) => character.charCodeAt(0))]);

async function asBase64(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  let text = "";
  for (let at = 0; at < bytes.length; at += CHUNK)
    text += String.fromCharCode(...bytes.subarray(at, at + CHUNK));
  return btoa(text);
}

/** Whether the service finds volumes and handle times in the file. */
export async function isForecast(file) {
  if (file.size > LARGEST) return false;
  const { min: level, at } = USUAL_TARGET;
  return post(pathOf("staff", { level, at }), file).then(
    () => true,
    () => false,
  );
}

/** Staffs the file, for the targets that were set for the forecast before it. */
export async function openForecast(file, bench) {
  closeReview();
  if (file.size > LARGEST)
    return toast(`${file.name} is too large for the page. Use the command “sojourn staff”.`);
  const { intervals: _, ...request } = bench.state.staff?.request ?? {
    time_unit: "s",
    service_level: { ...USUAL_TARGET },
  };
  const staff = { origin: null, request, file: { name: file.name, data: await asBase64(file), options: {} } };
  bench.change({ view: "staff", staff }, "tab-staff");
}
