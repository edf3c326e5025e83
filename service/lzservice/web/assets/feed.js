// A system or a bank with its recent samples, kept up to date by its events.

import { events, get, isPassing, now, Problem, sleep } from "./api.js";

/** The page was built for a model that has since been replaced. */
export class Outdated extends Error {}

const MOST = 10000;
const modelOf = (view) => JSON.stringify(view.model ?? view.models);

/**
 * Return the view with its `enclosure` and times always the latest, a `history` of the last `size` samples, and
 * whether it `isConnected`. While `isFrozen`, old samples are kept. `run` follows it, and calls `changed`.
 */
export function feed(path, view, changed, signal) {
  const self = { ...view, history: [], size: 300, isFrozen: false, isConnected: true, run, resize, take };
  const model = modelOf(view);
  let restart = null;

  function resize(size) {
    self.size = size;
    restart?.abort();
  }

  /** Take an enclosure that is no sample's, unless a later one is already here. */
  function take(enclosure) {
    if (enclosure.health && (enclosure.k ?? -1) >= (self.enclosure.k ?? -1)) self.enclosure = enclosure;
    changed();
  }

  async function describe(signal) {
    const fresh = await get(path, signal);
    if (modelOf(fresh) !== model) throw new Outdated();
    return fresh;
  }

  async function addLateReadings(signal) {
    const from = Math.max(0, self.enclosure.k - self.late_window, self.history[0]?.k ?? 0);
    const { enclosures } = await get(`${path}/history?samples=true&from=${from}&limit=${MOST}`, signal);
    const readings = new Map(enclosures.map(({ k, y }) => [k, y]));
    for (const point of self.history) point.y = readings.get(point.k) ?? point.y;
  }

  async function follow(known, signal) {
    const { enclosure, received_at, stale_at } = known ?? (await describe(signal));
    Object.assign(self, { enclosure, received_at, stale_at, isConnected: true });
    changed();
    const [present, points] = [enclosure.k ?? -1, []];
    const from = Math.max(0, present - self.size + 1);
    for await (const [name, data] of events(`${path}/events?samples=true&from=${from}`, signal)) {
      if (name === "deleted") throw new Problem(404, "It was deleted.");
      if (name === "model") await describe(signal);
      if (name === "readings") await addLateReadings(signal);
      if (name !== "sample") {
        take(data);
        continue;
      }
      points.push(data);
      points.splice(0, points.length - (self.isFrozen ? MOST : self.size));
      if (data.k >= present) self.history = points; // the old picture stays until the past is all here
      if (data.k > (self.enclosure.k ?? -1)) self.enclosure = data;
      if (data.k > present) Object.assign(self, { received_at: now(), stale_at: self.stale_after && now() + self.stale_after });
      changed();
    }
  }

  async function run() {
    // A browser has six connections to a host for all its tabs, so a hidden tab gives its stream up.
    document.addEventListener("visibilitychange", () => document.hidden && restart?.abort(), { signal });
    for (let known = view; !signal.aborted; known = null) {
      restart = new AbortController();
      try {
        if (document.hidden) restart.abort();
        else await follow(known, AbortSignal.any([signal, restart.signal]));
      } catch (error) {
        if (error instanceof Outdated || !isPassing(error)) throw error;
      }
      self.isConnected = restart.signal.aborted;
      changed();
      await sleep(self.isConnected ? 200 : 1000);
    }
  }
  return self;
}
