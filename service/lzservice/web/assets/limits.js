// A system's named limits: what each requires, and its verdict.

import { card, el, fill, heading, note, number, own, some, table, withUnit } from "./dom.js";
import { verdictBadge } from "./status.js";

const ORDER = ["violated", "possible", "safe"];

/** Each limit with its `terms`: [state, weight] for the weights that are not zero. */
export function limitsOf({ limits, states }) {
  return Object.entries(limits ?? {}).map(([name, { direction, lower, upper }]) => {
    const isNamed = typeof direction === "object" && !Array.isArray(direction);
    const weights = isNamed ? Object.entries(direction) : [direction].flat(2).map((weight, i) => [states[i], weight]);
    return { name, lower, upper, terms: weights.filter(([, weight]) => weight) };
  });
}

/** The heights at which the limits on this state alone lie. */
export const heightsOn = (state, limits) =>
  limits
    .filter(({ terms }) => terms.length === 1 && terms[0][0] === state)
    .flatMap(({ terms, lower, upper }) => [lower, upper].filter((side) => side != null).map((side) => side / terms[0][1]));

function requirement({ terms, lower, upper }, units) {
  const parts = terms.map(([state, weight], i) =>
    `${weight < 0 ? "− " : i ? "+ " : ""}${Math.abs(weight) === 1 ? "" : `${number(Math.abs(weight))} · `}${state}`);
  const shared = new Set(terms.map(([state, weight]) => Math.abs(weight) === 1 && own(units, state)));
  const side = (value) => withUnit(number(value, 15), shared.size === 1 && [...shared][0]);
  const sum = some(parts, 4, " ");
  if (upper == null) return `${sum} ≥ ${side(lower)}`;
  return `${lower == null ? "" : `${side(lower)} ≤ `}${sum} ≤ ${side(upper)}`;
}

export function limitsCard(limits, units) {
  const [body, caveat] = [el(".limits"), note()];
  const node = card(heading("Limits"), body, caveat);
  Object.assign(node, { id: "limits", hidden: limits.length === 0 });

  function draw(enclosure, doubt) {
    const verdict = ({ name }) => enclosure.limits[name];
    const sorted = [...limits].sort((a, b) => ORDER.indexOf(verdict(a)) - ORDER.indexOf(verdict(b)));
    fill(body, table([], sorted.map((limit) => [[limit.name, el("small", {}, requirement(limit, units))], verdictBadge(verdict(limit))])));
    fill(caveat, doubt);
  }
  return { node, draw };
}
