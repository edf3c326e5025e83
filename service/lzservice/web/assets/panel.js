// A card with the charts of some signals. Of many, it draws a page at a time; one that is never bounded gets no chart.

import { card, el, fill, heading, key, note, some, table } from "./dom.js";
import { trace } from "./trace.js";

/** Return the card's `node`, and `draw(keys)`. `title` is its text, or a list of nodes. */
export function panel({ id, title, signals, axis, isAlarm, perPage, signal: abort }) {
  const isMany = signals.length > perPage;
  let [page, legend] = [0, []];
  const charts = new Map();
  const [keys, holder, flat, place] = [el(".row.end"), el("div"), note(), el("span.muted")];
  const turn = (to) => {
    page = to;
    draw(legend);
  };
  const search = el("input", { type: "search", placeholder: `Find among ${signals.length}`, ariaLabel: `Find ${id}`, oninput: () => turn(0) });
  const [back, forward] = [["Previous", -1], ["Next", 1]].map(([text, step]) => el("button", { onclick: () => turn(page + step) }, text));
  const figures = el("div");
  const fold = el("details", { ontoggle: () => turn(page) }, el("summary", {}, "The latest figures as a table"), figures);

  const isOpen = (band) => band?.every((end) => end == null) ?? true;
  const isUnbounded = ({ band, value }) => !value && axis.shown.some(({ point }) => band(point)) && axis.shown.every(({ point }) => isOpen(band(point)));

  function show(wanted) {
    for (const [signal, chart] of charts) {
      if (wanted.includes(signal)) continue;
      chart.end.abort();
      charts.delete(signal);
    }
    for (const signal of wanted.filter((each) => !charts.has(each))) {
      const end = new AbortController();
      charts.set(signal, { end, ...trace(signal, axis, isAlarm, AbortSignal.any([abort, end.signal])) });
    }
    const nodes = wanted.map((signal) => charts.get(signal).node);
    if (nodes.length !== holder.children.length || nodes.some((node, i) => node !== holder.children[i])) holder.replaceChildren(...nodes);
    charts.forEach((chart) => chart.draw());
  }

  function draw(wantedKeys = []) {
    legend = wantedKeys;
    const found = signals.filter(({ name }) => name.toLowerCase().includes(search.value.trim().toLowerCase()));
    const unbounded = new Set(found.filter(isUnbounded));
    const charted = axis.shown.length ? found.filter((signal) => !unbounded.has(signal)) : [];
    if (isMany) charted.sort((a, b) => Boolean(b.isUrgent?.()) - Boolean(a.isUrgent?.()));
    page = Math.max(0, Math.min(page, Math.ceil(charted.length / perPage) - 1));
    const [first, end] = [page * perPage, Math.min((page + 1) * perPage, charted.length)];
    show(charted.slice(first, end));
    const isHatched = [...charts.keys()].some(({ band }) => band && axis.shown.some(({ point }) => band(point) && isOpen(band(point))));
    fill(keys, charts.size > 0 && legend.map((node) => node && node.cloneNode(true)), isHatched && key("unbounded", "unbounded"));
    [back.disabled, forward.disabled] = [page === 0, end === charted.length];
    place.textContent = charted.length ? `${first + 1} to ${end} of ${charted.length}` : "";
    const names = [...unbounded].map(({ name }) => name);
    const nothing = found.length ? axis.shown.length === 0 && "No samples to show." : "No name matches.";
    fill(flat, names.length ? `Unbounded throughout: ${some(names, 8)}.` : nothing);
    if (fold.open) fill(figures, table([], found.map((signal) => [signal.name, signal.text()])));
  }

  const pager = isMany && el(".row", {}, search, el(".row.end", {}, place, back, forward));
  const node = card([...(Array.isArray(title) ? title : [heading(title)]), keys], pager, holder, flat, isMany && fold);
  Object.assign(node, { id, hidden: signals.length === 0 });
  return { node, draw };
}
