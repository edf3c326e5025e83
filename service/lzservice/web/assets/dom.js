// Building the page. Strings only ever become text nodes, so a name can never be markup.

export function el(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = Object.assign(document.createElement(name || "div"), properties);
  node.classList.add(...classes);
  node.append(...children.flat(2).filter((child) => child != null && child !== false));
  return node;
}

/** Give a node these children, but keep each old node that can stay: it may have the focus, or be under a click. */
export function fill(node, ...children) {
  merge(node, el("div", {}, ...children));
}

function merge(node, wanted) {
  const [old, fresh] = [[...node.childNodes], [...wanted.childNodes]];
  fresh.forEach((child, i) => {
    if (!old[i]) node.append(child);
    else if (!child.cloneNode().isEqualNode(old[i].cloneNode())) old[i].replaceWith(child);
    else if (!child.isEqualNode(old[i])) merge(old[i], child);
  });
  old.slice(fresh.length).forEach((child) => child.remove());
}

/** The value under a user's name, which may be "constructor". */
export const own = (object, name) => (object && Object.hasOwn(object, name) ? object[name] : undefined);

/** The first few texts, and how many more there are. */
export const some = (texts, most = 3, glue = ", ") =>
  texts.slice(0, most).join(glue) + (texts.length > most ? ` and ${texts.length - most} more` : "");

export const withUnit = (text, unit) => (unit && /\d$/.test(text) ? `${text}\u00a0${unit}` : text);
export const key = (kind, text) => el(`span.key.${kind}`, {}, text);

export const badge = (text, tone = "plain") => el(`span.badge.${tone}`, {}, text);
export const note = (...text) => el("p.muted", {}, ...text);
export const card = (title, ...children) => el("section.card", {}, el(".row", {}, title), ...children);
export const heading = (text) => el("h2", {}, text);
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export const facts = (entries) =>
  Object.entries(entries).map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value ?? "–")));

export function table(head, rows) {
  const line = (tag, cells) => el("tr", {}, cells.map((cell) => el(tag, {}, cell)));
  const body = el("tbody", {}, rows.map((cells) => line("td", cells)));
  return el(".scroll", {}, el("table", {}, el("thead", {}, line("th", head)), body));
}

export function select(label, texts, selectedIndex, onchange) {
  const node = el("select", { ariaLabel: label }, texts.map((text) => el("option", {}, text)));
  node.selectedIndex = selectedIndex;
  node.onchange = () => onchange(node.selectedIndex);
  return node;
}

export function number(value, digits = 5) {
  if (value == null) return "–";
  const rounded = Number(value.toPrecision(digits));
  return rounded !== 0 && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

/** Bounds as text, rounded outwards so that they still hold, to three digits of their width. */
export function interval(lower, upper) {
  if (lower == null && upper == null) return "unbounded";
  const size = Math.max(Math.abs((upper ?? 0) - (lower ?? 0)), 1e-9 * Math.max(Math.abs(lower), Math.abs(upper)), 1e-30);
  const step = 10 ** (Math.floor(Math.log10(size)) - 2);
  const [low, high] = [Math.floor(lower / step), Math.ceil(upper / step)].map((steps) => number(steps * step, 14));
  return lower == null ? `at most ${high}` : upper == null ? `at least ${low}` : `${low} to ${high}`;
}

/** Split items into runs for which `kindOf` gives the same, and `breaks` is false of all but the first. */
export function stretches(items, kindOf, breaks = () => false) {
  const found = [];
  for (const item of items) {
    const [kind, last] = [kindOf(item), found.at(-1)];
    if (last && last.kind === kind && !breaks(item)) last.items.push(item);
    else found.push({ kind, items: [item] });
  }
  return found;
}

/** Return a function that runs `draw` soon, however often it is called meanwhile. A slow one runs less often. */
export function throttled(draw, signal) {
  let [pending, restUntil] = [false, 0];
  return () => {
    if (pending) return;
    pending = true;
    setTimeout(() => requestAnimationFrame(() => {
      pending = false;
      const began = performance.now();
      if (!signal.aborted) draw();
      // This runs once the frame is painted.
      setTimeout(() => (restUntil = performance.now() + Math.min(100 + 3 * (performance.now() - began), 2000)));
    }), Math.max(30, restUntil - performance.now()));
  };
}
