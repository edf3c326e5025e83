// One signal over time: a band, a line, or a line in a band. `signals.js` says what a signal has.

import { chart, hatch, polygon, valueAxis, within } from "./chart.js";
import { colour, el, stretches } from "./dom.js";

const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const greatest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

/** A vertical range that the few wide bounds after a start do not flatten. It holds the latest, and any limit nearby. */
function readable(bands, values, limits) {
  const closed = bands.filter(([lower, upper]) => lower != null && upper != null);
  const widths = Float64Array.from(closed, ([lower, upper]) => upper - lower).sort();
  const widest = 3 * widths[Math.floor(0.8 * widths.length)];
  const usual = closed.length ? closed.filter(([lower, upper]) => upper - lower <= widest) : bands;
  const heights = [...usual.flat(), ...(bands.at(-1) ?? []), ...values].filter((height) => height != null);
  if (!heights.length) return null;
  const [low, high] = [least(heights), greatest(heights)];
  const near = limits.filter((limit) => limit > 2 * low - high && limit < 2 * high - low);
  const [bottom, top] = [least([low, ...near]), greatest([high, ...near])];
  const pad = top > bottom ? Math.max(0.1 * (top - bottom), 1e-9 * Math.abs(top)) : 0.1 * Math.abs(top) || 1;
  return [bottom - pad, top + pad];
}

function ticks(min, max, step) {
  const first = Math.ceil(min / step);
  return step > 0 ? Array.from({ length: Math.floor(max / step) - first + 1 }, (_, i) => (first + i) * step) : [];
}

function paintBands(plot, signal, cells) {
  const x = (value) => plot.valToPos(value, "x", true);
  const { min, max } = plot.scales.y; // a canvas drops shapes that reach very far outside it
  const near = (value) => Math.min(Math.max(value, 2 * min - max), 2 * max - min);
  const inkOf = ({ point }) => {
    const band = signal.band(point);
    return band && (band[0] == null && band[1] == null ? "hatch" : signal.ink(point));
  };
  for (const { kind, items } of stretches(cells, inkOf, ({ joined }) => !joined)) {
    const [from, to] = [Math.max(x(items[0].left), plot.bbox.left), Math.min(x(items.at(-1).right), plot.bbox.left + plot.bbox.width)];
    if (kind === "hatch") hatch(plot.ctx, { ...plot.bbox, left: from, width: to - from });
    if (!kind || kind === "hatch") continue;
    const edge = (side, open) => items.flatMap(({ point, left, right }) => [left, right].map((at) => [at, near(signal.band(point)[side] ?? open)]));
    polygon(plot, [...edge(1, Infinity), ...edge(0, -Infinity).reverse()], kind);
  }
}

function paintValues(plot, signal, cells) {
  const { ctx } = plot;
  const at = (x, value) => [plot.valToPos(x, "x", true), plot.valToPos(value, "y", true)];
  const dot = ({ point, x }, radius, ink) => {
    ctx.beginPath();
    ctx.arc(...at(x, signal.value(point)), radius * devicePixelRatio, 0, 2 * Math.PI);
    ctx.fillStyle = ink;
    ctx.fill();
  };
  const ink = colour("ink");
  const runs = stretches(cells, ({ point }) => signal.value(point) != null, ({ joined }) => !joined).filter(({ kind }) => kind);
  Object.assign(ctx, { strokeStyle: ink, lineWidth: 1.1 * devicePixelRatio, lineJoin: "round" });
  for (const { items } of runs) {
    ctx.beginPath();
    items.forEach(({ point, x, right }, i) => {
      ctx.lineTo(...at(x, signal.value(point)));
      if (signal.isHeld) ctx.lineTo(...at(items[i + 1]?.x ?? right, signal.value(point)));
    });
    ctx.stroke();
    if (items.length === 1 || (!signal.isHeld && cells.length < plot.width / 7)) items.forEach((cell) => dot(cell, 2, ink));
  }
  const red = colour("alarm");
  for (const { items } of runs) items.forEach((cell) => signal.isBlamed?.(cell.point) && dot(cell, 3, red));
}

/** A line at the first of each run of alarms, and a strip along the top for the rest. */
function paintAlarms(plot, cells, isAlarm) {
  const { ctx, bbox } = plot;
  const x = (value) => plot.valToPos(value, "x", true);
  ctx.fillStyle = colour("alarm");
  for (const { kind, items } of stretches(cells, ({ point }) => isAlarm(point))) {
    if (!kind) continue;
    const from = Math.round(x(items[0].x));
    ctx.fillRect(from - devicePixelRatio, bbox.top, devicePixelRatio, bbox.height);
    ctx.fillRect(from - 2 * devicePixelRatio, bbox.top, x(items.at(-1).x) - from + 3 * devicePixelRatio, 3 * devicePixelRatio);
  }
}

function paintLimits(plot, limits) {
  const { ctx, bbox } = plot;
  Object.assign(ctx, { strokeStyle: colour("limit"), lineWidth: 1.3 * devicePixelRatio });
  ctx.setLineDash([6 * devicePixelRatio, 4 * devicePixelRatio]);
  for (const limit of limits.filter((each) => each > plot.scales.y.min && each < plot.scales.y.max)) {
    const y = plot.valToPos(limit, "y", true);
    ctx.moveTo(bbox.left, y);
    ctx.lineTo(bbox.left + bbox.width, y);
  }
  ctx.stroke();
}

/** Return the chart's `node`, and `draw`, which brings it up to date with the `axis`. */
export function trace(signal, axis, isAlarm, abort) {
  const readout = el("output.end");
  const canvas = el(".plot", { role: "img", ariaLabel: `${signal.name} over time` });
  const title = el("h3", {}, signal.name, signal.unit && el("span", {}, ` ${signal.unit}`));
  const node = el(".chart", {}, el(".row", {}, title, readout), canvas);
  const limits = signal.limits ?? [];
  const height = !signal.band ? 96 : signal.value ? 150 : 118;
  let [cells, range, plot, isVisible] = [[], null, null, false];

  function paint({ ctx, bbox }) {
    if (signal.band) paintBands(plot, signal, cells);
    within(ctx, bbox, () => paintLimits(plot, limits));
    within(ctx, bbox, () => paintAlarms(plot, cells, isAlarm));
    if (signal.value) within(ctx, bbox, () => paintValues(plot, signal, cells));
  }

  function read() {
    const pointed = cells[plot?.cursor.idx];
    readout.textContent = pointed ? `${axis.label(pointed)}: ${signal.text(pointed.point)}` : signal.text();
  }

  function zoom({ select: { left, width } }) {
    if (width > 4) axis.zoomTo([left, left + width].map((position) => plot.posToVal(position, "x")));
    plot.setSelect({ width: 0, height: 0 }, false);
  }

  function draw() {
    if (isVisible) {
      cells = axis.shown;
      const all = (of) => (of ? cells.map(({ point }) => of(point)).filter((each) => each != null) : []);
      range = readable(all(signal.band), all(signal.value), limits);
      const data = [cells.map(({ x }) => x), cells.map(() => 0)];
      if (plot) plot.setData(data);
      else plot = chart(canvas, options, data, abort);
    }
    read();
  }

  const options = {
    height,
    scales: { x: { time: false, range: () => axis.range }, y: { range: () => range ?? [0, 1] } },
    axes: [axis.axis(), valueAxis({ space: 22, splits: (_, __, min, max, step) => (range ? ticks(min, max, step) : []) })],
    series: [{}, { paths: () => null, points: { show: false } }],
    cursor: { y: false, points: { show: false }, drag: { x: true, setScale: false }, sync: { key: "time" } },
    hooks: { draw: [paint], setCursor: [read], setSelect: [zoom] },
  };
  canvas.style.height = `${height}px`;
  canvas.ondblclick = () => axis.zoomTo(null);
  const watching = new IntersectionObserver((entries) => { isVisible = entries.at(-1).isIntersecting; draw(); }, { rootMargin: "300px" });
  watching.observe(canvas);
  abort.addEventListener("abort", () => watching.disconnect());
  return { node, draw };
}
