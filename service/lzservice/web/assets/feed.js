// The latest enclosures of a system or a bank, kept up to date by its events.

import { events, Problem, sleep } from "./api.js";
import { badge, el, fill, select, throttled } from "./dom.js";

const WINDOWS = [300, 1000, 10000];
let chosen = 0;

export function feed(path, first, draw, signal) {
  const link = el("span");
  let restart = null;
  const choice = select("Samples shown", WINDOWS.map((size) => `last ${size} samples`), chosen, (index) => {
    chosen = index;
    restart?.abort();
  });
  const self = { latest: first, history: [], controls: el(".row.end", {}, link, choice), run };
  const redraw = throttled(() => {
    self.history = self.history.slice(-WINDOWS[chosen]);
    draw();
  }, signal);

  async function run() {
    draw();
    // A browser has six connections to a host for all its tabs, so a hidden tab gives its stream up.
    document.addEventListener("visibilitychange", () => document.hidden && restart?.abort(), { signal });
    while (!signal.aborted) {
      if (document.hidden) {
        await sleep(300);
        continue;
      }
      restart = new AbortController();
      self.history = [];
      const from = Math.max(0, (self.latest.k ?? 0) - WINDOWS[chosen] + 1);
      for await (const [name, enclosure] of events(path, from, AbortSignal.any([signal, restart.signal]))) {
        if (name === "deleted") throw new Problem(404, "It was deleted.");
        if (name === "live") fill(link, badge("● live", "good"));
        if (name === "lost") fill(link, badge("reconnecting", "warn"));
        if (name === "sample") self.history.push(enclosure);
        if (self.history.length > 2 * WINDOWS[chosen]) self.history = self.history.slice(-WINDOWS[chosen]);
        // While the past is being replayed, the figures stay those of the present.
        if (enclosure && (enclosure.k ?? -1) >= (self.latest.k ?? -1)) self.latest = enclosure;
        redraw();
      }
    }
  }
  return self;
}
