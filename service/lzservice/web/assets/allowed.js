// The bands of the readings, which the service computes on request.

import { get, repeat } from "./api.js";
import { key } from "./dom.js";

/** `run` keeps the page's `allowed`, a map from k to its band, filled for the last `reach` samples that the axis shows. */
export function allowedBands(path, { live, axis, allowed: bands, changed }, reach, signal) {
  const lacking = (cells) => cells.map(({ point }) => point.k).filter((k) => !bands.has(k));

  /** A band that is missing must not pass for one that is open. The newest few are always on their way. */
  function legend() {
    const older = axis.shown.slice(0, -10);
    const why = lacking(older.slice(10 - reach)).length ? " (computing…)" : lacking(older).length ? " (zoom in for earlier samples)" : "";
    return key("allowed", `allowed by the model${why}`);
  }

  async function step() {
    const wanted = lacking(axis.shown.slice(-reach));
    if (!wanted.length) return;
    const { allowed, next } = await get(`${path}/allowed?from=${wanted[0]}&to=${wanted.at(-1)}`, signal);
    for (const k of wanted) if (next == null || k < next) bands.set(k, null); // some have none, and are asked only once
    for (const band of allowed) bands.set(band.k, band);
    for (const k of bands.keys()) if (k < live.history[0]?.k) bands.delete(k);
    changed();
  }
  return { legend, run: () => repeat(step, 400, signal) };
}
