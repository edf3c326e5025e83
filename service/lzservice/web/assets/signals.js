// What can be charted. A signal has a `name`, a `unit`, and functions of a sample:
//   band     [lower, upper], with null for an open side; nothing where there is no band
//   ink      the band's colour
//   value    the height of its line
//   text     its figures; with no sample, the latest
// It may have `limits` to draw, and tell that it `isUrgent` and should come first.

import { excess } from "./alarm.js";
import { interval, number, own, withUnit } from "./dom.js";

/** A band of the estimate, which `ends` takes from an enclosure. */
export function bounded(name, units, ends, live, isDoubted) {
  const unit = own(units, name);
  const text = (point = live.enclosure) => (ends(point) ? withUnit(interval(...ends(point)), unit) : "–");
  return { name, unit, band: ends, ink: (point) => (isDoubted(point) ? "doubt" : "band"), text };
}

/** A sample has a value for each name, unless it came under an earlier model. */
const entry = (values, names, i) => (values?.length === names.length ? values[i] : null);
const latestWith = (live, value) => live.history.findLast((point) => value(point) != null);

/** `allowed` maps k to the band that the service has computed for that sample. */
export function readings(live, units, allowed) {
  return live.outputs.map((name, i) => {
    const unit = own(units, name);
    const value = ({ y }) => entry(y, live.outputs, i);
    const band = ({ k, new_alarm }) => {
      const [atAlarm, computed] = [own(new_alarm?.readings, name), allowed?.get(k)];
      const ends = atAlarm ? [atAlarm.lower, atAlarm.upper] : computed && [computed.lower[i], computed.upper[i]];
      return ends?.some((end) => end != null) ? ends : undefined;
    };
    const blames = (alarm) => Boolean(alarm?.suspects.includes(name) || excess(own(alarm?.readings, name)));
    const text = (pointed) => {
      const point = pointed ?? latestWith(live, value);
      if (!point || value(point) == null) return "no reading";
      const ends = pointed && band(point);
      return withUnit(number(value(point), 6), unit) + (ends ? `, allowed ${interval(...ends)}` : "");
    };
    return { name, unit, value, band, ink: () => "allowed", text, isBlamed: (point) => blames(point.new_alarm), isUrgent: () => blames(live.enclosure.alarm) };
  });
}

export function inputs(live, units, allowed) {
  return live.inputs.map((name, i) => {
    const unit = own(units, name);
    const value = ({ k, u }) => entry(u, live.inputs, i) ?? allowed?.get(k)?.u[i];
    const text = (point = latestWith(live, value)) => (point && value(point) != null ? withUnit(number(value(point), 6), unit) : "not known");
    return { name, unit, value, text, isHeld: true };
  });
}

/** Fill in the held inputs of the samples that have no value for them, from the samples before. */
export function carryHeld({ history, hold, inputs: names }) {
  for (const i of (hold ?? []).map((name) => names.indexOf(name))) {
    history.forEach(({ u }, j) => u?.length === names.length && (u[i] ??= history[j - 1]?.u?.[i] ?? null));
  }
}
