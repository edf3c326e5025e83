// The first alarm that is not yet acknowledged: what was read, what the model allowed, and the suspects.

import { badge, card, heading, interval, note, number, table } from "./dom.js";

function excess({ value, lower, upper }) {
  if (upper != null && value > upper) return badge(`${number(value - upper, 3)} above`, "bad");
  return lower != null && value < lower ? badge(`${number(lower - value, 3)} below`, "bad") : "";
}

/** Return its card in a list, which is empty if no alarm is open. */
export function alarmCards({ alarm }) {
  if (!alarm) return [];
  const { k, time, readings, suspects } = alarm;
  const rows = Object.entries(readings).map(([name, one]) =>
    [name, number(one.value, 7), interval(one.lower, one.upper), excess(one), suspects.includes(name) ? badge("suspect", "warn") : ""]);
  const telling = rows.filter(([, , , outside, suspect]) => outside || suspect);
  const cause = suspects.length ? `The data fit without ${suspects.join(", or without ")}.` : "No single sensor accounts for it.";
  return [card(
    [heading(`Alarm at k = ${k}${time == null ? "" : `, time ${time}`}`), badge("not acknowledged", "bad")],
    rows.length > 0 && table(["Sensor", "Read", "The model allowed", "Outside by", ""], rows.length > 8 && telling.length ? telling : rows),
    note(rows.length > 0 && `${cause} `, "The plant or a sensor has left the model, so check them before you rely on the bounds."),
  )];
}
