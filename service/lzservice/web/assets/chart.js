// uPlot, in the page's colours and at its container's width.

import { colour, number } from "./dom.js";

function axis(extra) {
  const lines = { stroke: () => colour("line"), width: 1 };
  return { stroke: () => colour("muted"), grid: lines, ticks: { show: false }, font: "11px system-ui", ...extra };
}

export const valueAxis = (extra = {}) =>
  axis({
    space: 17,
    values: (_, ticks) => ticks.map((tick) => number(tick, 13)),
    size: (_, labels) => Math.max(56, 14 + 6.5 * Math.max(0, ...(labels ?? []).map((label) => label.length))),
    ...extra,
  });

export const WHOLE_STEPS = Array.from({ length: 16 }, (_, power) => [1, 2, 5].map((step) => step * 10 ** power)).flat();
export const sampleAxis = () => valueAxis({ space: 70, size: 22, incrs: WHOLE_STEPS });

export function chart(container, options, data, signal) {
  const defaults = { width: container.clientWidth || 300, legend: { show: false }, padding: [6, 14, 0, 0] };
  const plot = new uPlot({ ...defaults, ...options }, data, container);
  const resizing = new ResizeObserver(() => {
    const width = container.clientWidth;
    if (width && width !== plot.width) plot.setSize({ width, height: options.height });
  });
  resizing.observe(container);
  signal.addEventListener("abort", () => { resizing.disconnect(); plot.destroy(); });
  return plot;
}

/** Run `paint` with the canvas clipped to a rectangle. */
export function within(ctx, { left, top, width, height }, paint) {
  ctx.save();
  ctx.beginPath();
  ctx.rect(left, top, width, height);
  ctx.clip();
  ctx.beginPath();
  paint();
  ctx.restore();
}

/** Hatch a rectangle: the mark of "unbounded". */
export function hatch(ctx, box) {
  const gap = 7 * devicePixelRatio;
  within(ctx, box, () => {
    for (let x = Math.floor((box.left - box.height) / gap) * gap; x < box.left + box.width; x += gap) {
      ctx.moveTo(x, box.top + box.height);
      ctx.lineTo(x + box.height, box.top);
    }
    Object.assign(ctx, { strokeStyle: colour("hatch"), lineWidth: devicePixelRatio * 0.7 });
    ctx.stroke();
  });
}

/** Fill and outline a polygon whose corners are in the plot's own units. */
export function polygon(plot, corners, ink = "band") {
  const { ctx } = plot;
  within(ctx, plot.bbox, () => {
    for (const [x, y] of corners) ctx.lineTo(plot.valToPos(x, "x", true), plot.valToPos(y, "y", true));
    ctx.closePath();
    const hue = colour(ink);
    Object.assign(ctx, { fillStyle: `${hue}48`, strokeStyle: hue, lineWidth: devicePixelRatio, lineJoin: "round" });
    if (ink === "doubt") ctx.setLineDash([3 * devicePixelRatio, 2 * devicePixelRatio]);
    ctx.fill();
    if (ink !== "allowed") ctx.stroke();
  });
}
