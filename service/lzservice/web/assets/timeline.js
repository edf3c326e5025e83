// The time axis that a page's charts share, and its zoom.

import { valueAxis, WHOLE_STEPS } from "./chart.js";
import { el, number, select } from "./dom.js";

const WINDOWS = [300, 1000, 10000];
const DAY = 86400;
const FRACTIONS = Array.from({ length: 9 }, (_, power) => [1, 2, 5].map((step) => step / 10 ** (9 - power))).flat();
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const STEPS = {
  k: WHOLE_STEPS,
  seconds: [...FRACTIONS, ...WHOLE_STEPS],
  date: [...FRACTIONS.slice(-9), ...CLOCK_STEPS, ...WHOLE_STEPS.map((days) => days * DAY)],
};
const ISO = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?(Z|[+-]\d\d:?\d\d)?)?$/;

/**
 * A stamp as `{x, isDate}`, or null. A date's x is its time of day as this browser shows it, in seconds as if
 * that were UTC. One with no zone stays as it was written. Numbers that fall in 2001 to 2286 are Unix times.
 */
function parse(time, offset) {
  if (time == null || time === "") return null;
  const seconds = Number(time);
  if (Number.isFinite(seconds)) return seconds >= 1e9 && seconds < 1e10 ? { x: seconds + offset, isDate: true } : { x: seconds };
  const match = ISO.exec(time);
  const x = match && Date.parse(time.replace(" ", "T").replace(",", ".") + (match[1] || time.length === 10 ? "" : "Z")) / 1000;
  return match && !Number.isNaN(x) ? { x: x + (match[1] ? offset : 0), isDate: true } : null;
}

/** The seconds by which this browser's zone is ahead of UTC at a stamp. */
const offsetAt = (time) => -60 * new Date(1000 * (parse(time, 0)?.x ?? 0)).getTimezoneOffset();
const written = (x, from, to) => new Date(Math.round(1000 * x)).toISOString().replace("T", " ").slice(from, to);

/** A sample's `time` for people. */
export function stampText(time) {
  const stamp = parse(time, offsetAt(time));
  return stamp?.isDate ? written(stamp.x, 0, 23).replace(/\.000$/, "") : String(time);
}

/** Place the points by their stamps if these all make sense and rise; else by the sample time; else by k. */
function place(points, dt) {
  const offset = offsetAt(points.at(-1)?.time);
  const stamps = points.map(({ time }) => parse(time, offset));
  if (points.length && stamps.every((stamp, i) => stamp && (i === 0 || (stamp.x > stamps[i - 1].x && stamp.isDate === stamps[0].isDate)))) {
    return { kind: stamps[0].isDate ? "date" : "seconds", xs: stamps.map(({ x }) => x) };
  }
  return { kind: dt ? "seconds" : "k", xs: points.map(({ k }) => k * (dt ?? 1)) };
}

/** Give each point the stretch from `left` to `right` that it stands for. One after a gap is not `joined`. */
function cells(points, xs, dt) {
  const intervals = Float64Array.from(xs.slice(1), (x, i) => x - xs[i]).sort();
  const usual = intervals[intervals.length >> 1] ?? dt ?? 1;
  const isJoined = (i) => i > 0 && i < xs.length && points[i].k === points[i - 1].k + 1 && xs[i] - xs[i - 1] < 4 * usual;
  const reach = (i) => (isJoined(i) ? xs[i] - xs[i - 1] : Math.min(usual, xs[i] - xs[i - 1] || usual)) / 2;
  return points.map((point, i) => ({ point, x: xs[i], left: xs[i] - reach(i), right: xs[i] + reach(i + 1), joined: isJoined(i) }));
}

/** Return the axis. After `update`, its `shown` are the cells within its `range`. */
export function timeline(live, changed) {
  let [kind, all, zoom] = ["k", [], null];
  const self = { shown: [], range: [0, 1], update, zoomTo, centre, label };

  function zoomTo(range) {
    const [first, last] = [all[0]?.left, all.at(-1)?.right];
    const width = range && Math.max(range[1] - range[0], (4 * (last - first)) / all.length);
    const from = range && Math.max(first, Math.min((range[0] + range[1] - width) / 2, last - width));
    zoom = width && width < last - first ? [from, from + width] : null;
    live.isFrozen = zoom != null;
    changed();
  }

  /** Zoom in on sample k, and tell whether it is among the samples at hand. */
  function centre(k) {
    const i = all.findIndex(({ point }) => point.k === k);
    if (i >= 0) zoomTo([all[Math.max(i - 30, 0)].left, all[Math.min(i + 15, all.length - 1)].right]);
    return i >= 0;
  }

  function label({ point, x }) {
    return kind === "k" ? `k = ${point.k}` : `${kind === "date" ? stampText(point.time) : `${number(x, 12)} s`}, k = ${point.k}`;
  }

  function tick(x, step) {
    if (kind !== "date") return number(x, 13) + (kind === "k" ? "" : " s");
    if (step >= DAY || x % DAY === 0) return written(x, 0, 10);
    return written(x, 11, step >= 60 ? 16 : step >= 1 ? 19 : step >= 0.1 ? 21 : 23);
  }

  const move = (text, ariaLabel, shift, scale) => {
    const onclick = () => {
      const [middle, half] = [(self.range[0] + self.range[1]) / 2, (self.range[1] - self.range[0]) / 2];
      // Zooming in from the whole keeps the present in view.
      zoomTo([-scale, scale].map((side) => middle + half * (side + (zoom || scale !== 0.5 ? shift : 0.5))));
    };
    return el("button", { ariaLabel, title: ariaLabel, onclick }, text);
  };
  const closer = move("+", "Zoom in", 0, 0.5);
  const whileZoomed = [move("−", "Zoom out", 0, 2), move("‹", "Earlier", -1, 1), move("›", "Later", 1, 1), el("button", { onclick: () => zoomTo(null) }, "Show all")];
  const size = select("Samples shown", WINDOWS.map((each) => `${each.toLocaleString("en")} samples`), 0, (index) => {
    zoomTo(null);
    live.resize(WINDOWS[index]);
  });
  const span = el("span.muted.hint");
  self.node = el(".row.tools", {}, size, span, el(".row.end", {}, closer, whileZoomed));
  self.axis = () => valueAxis({ space: 84, size: 22, incrs: () => STEPS[kind], values: (_, xs, __, ___, step) => xs.map((x) => tick(x, step)) });

  function update() {
    const placed = place(live.history, live.dt);
    all = cells(live.history, placed.xs, live.dt);
    if (zoom && (placed.kind !== kind || !(zoom[1] > all[0]?.left && zoom[0] < all.at(-1).right))) zoomTo(null);
    kind = placed.kind;
    self.range = zoom ?? (all.length ? [all[0].left, all.at(-1).right] : [0, 1]);
    self.shown = all.filter(({ left, right }) => right > self.range[0] && left < self.range[1]);
    closer.disabled = all.length < 5;
    for (const button of whileZoomed) button.disabled = !zoom;
    const from = self.shown.length ? `From ${label(self.shown[0])}. ` : "";
    span.textContent = zoom ? `${from}Zoomed in, and paused.` : `${from}Drag across a chart to zoom.`;
  }
  return self;
}
