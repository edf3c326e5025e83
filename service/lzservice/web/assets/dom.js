// Building the page. Strings only ever become text nodes, so a name can never be markup.

export function el(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = Object.assign(document.createElement(name || "div"), properties);
  node.classList.add(...classes);
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

/** Replace a node's children, unless that would change nothing but the user's focus or selection. */
export function fill(node, ...children) {
  const fresh = el("div", {}, ...children).childNodes;
  const old = node.childNodes;
  if (fresh.length !== old.length) return node.replaceChildren(...fresh);
  [...fresh].forEach((child, i) => child.isEqualNode(old[i]) || old[i].replaceWith(child));
}

export const badge = (text, tone = "plain") => el(`span.badge.${tone}`, {}, text);
export const note = (...text) => el("p.muted", {}, ...text);
export const card = (title, ...children) => el("section.card", {}, el(".row", {}, title), ...children);
export const heading = (text) => el("h2", {}, text);
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export const facts = (entries) =>
  Object.entries(entries).map(([name, value]) => el(".card", {}, el("dt", {}, name), el("dd", {}, value ?? "–")));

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
  if (lower == null || upper == null) return "unbounded";
  const size = Math.max(upper - lower, 1e-9 * Math.max(Math.abs(lower), Math.abs(upper)), 1e-30);
  const step = 10 ** (Math.floor(Math.log10(size)) - 2);
  return `${number(Math.floor(lower / step) * step, 14)} to ${number(Math.ceil(upper / step) * step, 14)}`;
}

/** Return a function that runs `draw` soon, however often it is called meanwhile. */
export function throttled(draw, signal) {
  let pending = false;
  return () => {
    if (pending) return;
    pending = true;
    setTimeout(() => requestAnimationFrame(() => {
      pending = false;
      if (!signal.aborted) draw();
    }), 80);
  };
}
