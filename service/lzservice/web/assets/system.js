// One system: its readings, states, parameters, inputs, limits and set.

import { allowedBands } from "./allowed.js";
import { get } from "./api.js";
import { card, el, heading, some, table } from "./dom.js";
import { heightsOn, limitsCard, limitsOf } from "./limits.js";
import { plane } from "./plane.js";
import { bounded } from "./signals.js";
import { isSilent } from "./status.js";
import { streamPage } from "./stream.js";

const AT_AN_ALARM = { restart: "starts again", skip: "skips the readings", isolate: "skips the suspects" };

function modelCard({ analysis, dt, stale_after, on_inconsistent, faulty_sensors }) {
  const stability = { true: "stable", false: "not stable" }[analysis.stable];
  const kind = { true: [`index ${analysis.index}`, stability].filter(Boolean).join(", "), false: "not regular" }[analysis.regular];
  const rows = [
    ["Equations", kind ?? "nonlinear"],
    ["Sample time", dt == null ? "not given" : `${dt} s`],
    ["Stale after", stale_after == null ? "never" : `${stale_after} s`],
    ["At an alarm", AT_AN_ALARM[on_inconsistent]],
    faulty_sensors > 0 && ["Sensors that may fail", faulty_sensors],
    analysis.needs_initial_bound.length > 0 && ["Need an initial bound", some(analysis.needs_initial_bound, 5)],
  ];
  return card(heading("Model"), table([], rows.filter(Boolean)));
}

export async function showSystem(view, path, signal) {
  const system = await get(path, signal);
  const { units } = system.model;
  // With `faulty_sensors`, an alarm that caused no restart leaves the guarantee whole.
  const isCovered = (point, alarm) => system.faulty_sensors > 0 && system.on_inconsistent === "restart" && point.since < alarm.k;
  const page = streamPage(path, system, { units, isAlarm: (point) => point.status === "inconsistent", isCovered }, signal);
  const { live, isDoubted } = page;

  const limits = limitsOf(system);
  const states = system.states.map((name, i) => {
    const own = limits.filter(({ terms }) => terms.some(([state]) => state === name));
    const isUrgent = () => own.some((limit) => live.enclosure.limits[limit.name] === "violated");
    return { ...bounded(name, units, ({ lower, upper }) => [lower[i], upper[i]], live, isDoubted), limits: heightsOn(name, own), isUrgent };
  });
  const parameters = Object.keys(system.enclosure.parameters ?? {}).map((name) => {
    const ends = (point) => point.parameters?.[name] && [point.parameters[name].lower, point.parameters[name].upper];
    return bounded(name, units, ends, live, isDoubted);
  });
  const [stateCharts, parameterCharts] = [page.chartsOf("states", "States", states, 6), page.chartsOf("parameters", "Parameters", parameters, 4)];
  const bands = allowedBands(path, page, states.length > 50 ? 40 : 1000, signal); // a large plant's cost much
  const verdicts = limitsCard(limits, units);
  const set = states.length > 1 && plane(path, system.states, () => live.enclosure, () => isDoubted(live.enclosure), signal);

  view.replaceChildren(
    ...page.top,
    el(".split", {},
      el(".stack", {}, page.axis.node, page.readings, stateCharts.node, parameterCharts.node, page.inputs),
      el(".stack.side", {}, verdicts.node, page.acknowledged, set && set.node, modelCard(system)),
    ),
  );
  const sides = ({ name, band }) => ["lower", "upper"].map((side, i) => [`${name}_${side}`, (point) => band(point)?.[i]]);
  await page.run({
    figures: () => {
      const { since, alarms, faulty } = live.enclosure;
      return { "Bounds rest on samples since": `k = ${since}`, "Alarms so far": alarms, ...(faulty?.length && { "Proved faulty": some(faulty) }) };
    },
    draw: () => {
      stateCharts.draw(page.boundKeys(states));
      parameterCharts.draw(page.boundKeys(parameters));
      const doubt = isDoubted(live.enclosure) ? "An alarm is open, so these verdicts may be wrong." : isSilent(live) && "These verdicts are of the last sample, which is old.";
      verdicts.draw(live.enclosure, doubt);
    },
    columns: [...[...states, ...parameters].flatMap(sides), ...limits.map(({ name }) => [`limit_${name}`, (point) => point.limits?.[name]])],
    allowedKey: bands.legend,
    loops: [bands.run, ...(set ? [set.run] : [])],
  });
}
