// Each state's bounds over time. A point is {k, lower, upper, alarm}; with no `lower`, the model was not running.

import { chart, hatch, polygon, sampleAxis, valueAxis, within } from "./chart.js";
import { colour, el, interval } from "./dom.js";

/** Split points into stretches of consecutive samples for which `kindOf` gives the same. */
export function stretches(points, kindOf) {
  const found = [];
  for (const point of points) {
    const kind = kindOf(point);
    const last = found.at(-1);
    if (last && last.kind === kind && last.points.at(-1).k === point.k - 1) last.points.push(point);
    else found.push({ kind, points: [point] });
  }
  return found;
}

/** A vertical range that the few wide bounds after a start do not flatten. It always holds the latest. */
function readable(pairs) {
  if (!pairs.length) return [0, 1];
  const widths = Float64Array.from(pairs, ([lower, upper]) => upper - lower).sort();
  const widest = 3 * widths[Math.floor(0.9 * widths.length)];
  const usual = [...pairs.filter(([lower, upper]) => upper - lower <= widest), pairs.at(-1)];
  const bottom = Math.min(...usual.map(([lower]) => lower));
  const top = Math.max(...usual.map(([, upper]) => upper));
  const pad = Math.max(0.08 * (top - bottom), 1e-9 * Math.abs(top), 1e-12);
  return [bottom - pad, top + pad];
}

function band(name, i, height, signal) {
  const readout = el("output.end");
  const canvas = el(".plot", { role: "img", ariaLabel: `Bounds of ${name} over time` });
  const node = el(".chart", {}, el(".row", {}, el("h3", {}, name), readout), canvas);
  const kindOf = ({ lower, upper }) => (!lower ? "absent" : lower[i] == null || upper[i] == null ? "unbounded" : "bounded");
  let [points, pairs, plot, visible] = [[], [], null, false];

  function paint({ ctx, bbox }) {
    const x = (k) => plot.valToPos(k, "x", true);
    for (const { kind, points: run } of stretches(points, kindOf)) {
      const [from, to] = [run[0].k - 0.5, run.at(-1).k + 0.5];
      if (kind === "unbounded") hatch(ctx, { ...bbox, left: x(from), width: x(to) - x(from) });
      if (kind !== "bounded") continue;
      const { min, max } = plot.scales.y; // a canvas drops shapes that reach very far outside it
      const near = (value) => Math.min(Math.max(value, 2 * min - max), 2 * max - min);
      const edge = (side) => run.flatMap((point) => [-0.5, 0.5].map((half) => [point.k + half, near(point[side][i])]));
      polygon(plot, [...edge("upper"), ...edge("lower").reverse()]);
    }
    within(ctx, bbox, () => {
      ctx.fillStyle = colour("bad");
      for (const { k, alarm } of points) {
        if (alarm) ctx.fillRect(x(k) - devicePixelRatio, bbox.top, 2 * devicePixelRatio, bbox.height);
      }
    });
  }

  function read() {
    const pointed = points[plot?.cursor.idx];
    const point = pointed ?? points.at(-1);
    const text = point?.lower ? interval(point.lower[i], point.upper[i]) : "–";
    readout.textContent = pointed ? `k = ${point.k}: ${text}` : text;
  }

  function draw() {
    if (visible && points.length) {
      pairs = points.filter((point) => kindOf(point) === "bounded").map(({ lower, upper }) => [lower[i], upper[i]]);
      const data = [points.map(({ k }) => k), points.map(() => 0)];
      if (plot) plot.setData(data);
      else plot = chart(canvas, options, data, signal);
    }
    read();
  }

  const options = {
    height,
    scales: {
      x: { time: false, range: () => [points[0].k - 0.5, points.at(-1).k + 0.5] },
      y: { range: () => readable(pairs) },
    },
    axes: [sampleAxis(), valueAxis({ splits: (self, _, min, max, step) => (pairs.length ? ticks(min, max, step) : []) })],
    series: [{}, { paths: () => null, points: { show: false } }],
    cursor: { y: false, points: { show: false }, drag: { x: false }, sync: { key: "bands" } },
    hooks: { draw: [paint], setCursor: [read] },
  };
  canvas.style.height = `${height}px`;
  // A plant may have hundreds of states, so draw only those on the screen.
  const watching = new IntersectionObserver((entries) => { visible = entries.at(-1).isIntersecting; draw(); }, { rootMargin: "300px" });
  watching.observe(canvas);
  signal.addEventListener("abort", () => watching.disconnect());
  return { node, update: (latest) => { points = latest; draw(); } };
}

function ticks(min, max, step) {
  const first = Math.ceil(min / step);
  return step > 0 ? Array.from({ length: Math.floor(max / step) - first + 1 }, (_, i) => (first + i) * step) : [];
}

export function bands(names, signal) {
  const charts = names.map((name, i) => band(name, i, names.length > 3 ? 104 : 170, signal));
  return { nodes: charts.map(({ node }) => node), update: (points) => charts.forEach((one) => one.update(points)) };
}

export const bandKeys = () => [
  el("span.key.end", {}, "guaranteed bounds"),
  el("span.key.unbounded", {}, "unbounded"),
  el("span.key.alarm", {}, "alarm"),
];
