// The set itself, for two states: a polygon cut out by the service's certified bounds, so it encloses the set.

import { get, post, repeat } from "./api.js";
import { chart, hatch, polygon, valueAxis } from "./chart.js";
import { card, el, heading, note, select } from "./dom.js";

const DIRECTIONS = 32;
const AXES = [[1, 0], [0, 1]];
const dot = (a, b) => a[0] * b[0] + a[1] * b[1];

/** The part of a convex polygon where normal · x ≤ limit. */
function cut(corners, normal, limit) {
  return corners.flatMap((corner, i) => {
    const before = corners.at(i - 1);
    const [from, to] = [dot(normal, before) - limit, dot(normal, corner) - limit];
    const crossing = before.map((start, axis) => start + (from / (from - to)) * (corner[axis] - start));
    return [...(from > 0 !== to > 0 ? [crossing] : []), ...(to > 0 ? [] : [corner])];
  });
}

function outline([[left, right], [bottom, top]], normals, { lower, upper }) {
  let corners = [[left, bottom], [right, bottom], [right, top], [left, top]];
  normals.forEach(([a, b], i) => {
    if (upper[i] != null) corners = cut(corners, [a, b], upper[i]);
    if (lower[i] != null) corners = cut(corners, [-a, -b], -lower[i]);
  });
  return corners;
}

function around(lower, upper) {
  const pad = Math.max(0.15 * (upper - lower), 1e-9 * Math.abs(upper), 1e-12);
  return [lower - pad, upper + pad];
}

/** Directions that are evenly spread once the polygon is made round, so a thin slanted set gets its shape. */
function spread(corners) {
  const mean = (of) => corners.reduce((sum, corner) => sum + of(corner), 0) / corners.length;
  const [mx, my] = [mean(([x]) => x), mean(([, y]) => y)];
  const sx = Math.sqrt(mean(([x]) => (x - mx) ** 2)) || 1;
  const sy = Math.sqrt(mean(([, y]) => (y - my) ** 2)) || 1;
  const r = mean(([x, y]) => ((x - mx) / sx) * ((y - my) / sy)) || 0;
  const rest = Math.sqrt(Math.max(1 - r * r, 1e-8));
  return Array.from({ length: DIRECTIONS }, (_, i) => {
    const [cos, sin] = [Math.cos((Math.PI * i) / DIRECTIONS), Math.sin((Math.PI * i) / DIRECTIONS)];
    const normal = [(cos - (sin * r) / rest) / sx, sin / rest / sy];
    return normal.map((weight) => weight / Math.hypot(...normal));
  });
}

async function measure(path, pair, size, signal) {
  const row = (normal) => Array.from({ length: size }, (_, state) => normal[pair.indexOf(state)] ?? 0);
  const ask = (normals) => post(`${path}/bounds`, { directions: normals.map(row) }, signal);
  const bounded = ({ lower }) => lower[0] != null && lower[1] != null;
  const boxed = (normals, answer) => {
    const view = [0, 1].map((axis) => around(answer.lower[axis], answer.upper[axis]));
    return { k: answer.k, view, corners: outline(view, normals, answer), kind: "bounded" };
  };

  const rough = [...AXES, [1, 1], [1, -1]];
  let answer = await ask(rough);
  if (bounded(answer)) {
    let shape = boxed(rough, answer);
    for (let round = 0; round < 2; round++) {
      const normals = [...AXES, ...spread(shape.corners)];
      if (bounded((answer = await ask(normals)))) shape = boxed(normals, answer);
    }
    return shape;
  }

  // With lines, the picture is a strip along their common direction, or the whole plane.
  const { set } = await get(`${path}/enclosure?set=true`, signal);
  const lines = (set.M[pair[0]] ?? []).map((x, line) => [x, set.M[pair[1]][line]]);
  const along = lines.reduce((a, b) => (Math.hypot(...b) > Math.hypot(...a) ? b : a), [0, 0]);
  const normal = [-along[1], along[0]];
  answer = dot(normal, normal) > 0 ? await ask([normal]) : { k: answer.k, lower: [null] };
  if (answer.lower[0] == null) return { k: answer.k, view: [[-1, 1], [-1, 1]], corners: [], kind: "plane" };
  const [lower, upper] = [answer.lower[0], answer.upper[0]];
  const view = normal.map((weight) => {
    const middle = (weight * (lower + upper)) / 2 / dot(normal, normal);
    const reach = 2 * (upper - lower) / (Math.abs(weight) || Math.hypot(...normal));
    return around(middle - reach, middle + reach);
  });
  const beyond = view.map((range) => around(...range)); // so that its ends are open
  return { k: answer.k, view, corners: outline(beyond, [normal], answer), kind: "strip" };
}

const CAPTIONS = {
  bounded: "Every possible pair lies inside.",
  strip: "The possible pairs fill a strip that goes on for ever.",
  plane: "The whole plane: nothing bounds this pair.",
};

/** Return the card, and a function that keeps it in step with `latest()`. A large plant's starts folded, as it costs much. */
export function plane(path, names, latest, isDoubted, signal) {
  const pair = [0, 1];
  const canvas = el(".plot", { role: "img", ariaLabel: "The set of the two states" });
  const caption = note();
  const choose = (label, axis) => select(label, names, pair[axis], (index) => {
    if (index === pair[1 - axis]) choices[1 - axis].selectedIndex = pair[1 - axis] = pair[axis];
    pair[axis] = index;
    shown = null;
  });
  const choices = [choose("Horizontal state", 0), choose("Vertical state", 1)];
  let [shown, shape, plot] = [null, null, null];
  const options = {
    height: 250,
    scales: { x: { time: false, range: () => shape.view[0] }, y: { range: () => shape.view[1] } },
    axes: [valueAxis({ space: 64, size: 22 }), valueAxis({ space: 40 })],
    series: [{}, { paths: () => null, points: { show: false } }],
    cursor: { show: false },
    hooks: { draw: [(self) => (shape.kind === "plane" ? hatch(self.ctx, self.bbox) : polygon(self, shape.corners, isDoubted() ? "doubt" : "band"))] },
  };

  async function refresh() {
    if (shown === latest() || !fold.open) return;
    const [wanted, asked] = [latest(), [...pair]];
    shape = await measure(path, asked, names.length, signal);
    if (String(asked) === String(pair)) shown = wanted;
    if (plot) plot.setData([shape.view[0], [0, 0]]);
    else plot = chart(canvas, options, [shape.view[0], [0, 0]], signal);
    const meaning = isDoubted() ? "An alarm is open, so the pair may lie outside." : CAPTIONS[shape.kind];
    caption.textContent = `${shape.k == null ? "Before the first sample" : `At k = ${shape.k}`}. ${meaning}`;
  }

  const summary = el("summary", {}, "Two states against each other");
  const fold = el("details", { open: names.length <= 12 }, summary, el(".row.pair", {}, choices[1], "against", choices[0]), canvas, caption);
  const node = card(heading("The set"), fold);
  node.id = "plane";
  return { node, run: () => repeat(refresh, 700, signal).catch((error) => (caption.textContent = error.message)) };
}
