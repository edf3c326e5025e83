// Alarms: what was read, what the model allowed, and the suspects.

import { get, post, repeat } from "./api.js";
import { badge, card, el, fill, heading, interval, note, number, own, some, table, withUnit } from "./dom.js";
import { stampText } from "./timeline.js";

/** How far a reading is above its band; negative below, and 0 inside. */
export function excess(reading) {
  if (!reading) return 0;
  return reading.value - Math.min(Math.max(reading.value, reading.lower ?? -Infinity), reading.upper ?? Infinity);
}

const outside = (reading, unit) => `${withUnit(number(Math.abs(excess(reading)), 3), unit)} ${excess(reading) > 0 ? "above" : "below"}`;
const when = ({ k, time }) => (time == null ? `k = ${k}` : `${stampText(time)}, k = ${k}`);

/** An alarm in one line. */
export function inWords({ readings, suspects }, units) {
  const found = Object.entries(readings).filter(([, reading]) => excess(reading)).map(([name, reading]) => {
    const unit = own(units, name);
    return `${name} read ${withUnit(number(reading.value), unit)}, ${outside(reading, unit)} what the model allowed`;
  });
  const text = some(found, 2, "; ") || "The data contradict the model";
  return suspects.length ? `${text}. Suspect: ${some(suspects)}` : text;
}

function explanation({ readings, suspects }, units, isDoubted) {
  const rows = Object.entries(readings).map(([name, reading]) => {
    const unit = own(units, name);
    return [
      [name, " ", suspects.includes(name) && badge("suspect", "warn")],
      withUnit(number(reading.value, 6), unit),
      withUnit(interval(reading.lower, reading.upper), unit),
      excess(reading) ? el("b.failure", {}, outside(reading, unit)) : "",
    ];
  });
  const telling = rows.filter(([[, , suspect], , , off]) => suspect || off);
  const shown = (rows.length > 6 && telling.length ? telling : rows).slice(0, 8);
  const cause = suspects.length ? `The data fit without ${some(suspects.map((name) => `“${name}”`), 5, ", or without ")}.` : "No single sensor accounts for it.";
  const advice = isDoubted
    ? "The plant or a sensor has left the model, so check them before you rely on the bounds."
    : "The registration allows for this many faulty sensors, so the bounds still hold.";
  return [
    rows.length > 0 && table(["Sensor", "Read", "The model allowed", "Outside by"], shown),
    note(rows.length > shown.length && `${rows.length - shown.length} more sensors were read. `, rows.length > 0 && `${cause} `, advice),
  ];
}

const alarmTable = (alarms, units) => table([], alarms.map((alarm) => [[el("small", {}, when(alarm)), inWords(alarm, units)]]));

/** The card of the open alarms, which is hidden while there is none. `act` runs a request and shows its failure. */
export function openAlarms({ path, live, axis, units, isDoubted, act, changed, signal }) {
  let [listed, fetched, open] = [[], null, []];
  const [title, body, summary, later] = [heading(""), el(".stack"), el("summary"), el("div")];
  const fold = el("details", { ontoggle: changed }, summary, later);
  // An acknowledgement goes only as far as the alarms that were on the screen.
  const acknowledge = (index) => () => act(async () => live.take(await post(`${path}/acknowledge`, { k: open.at(index).k }, signal)));
  const [one, all] = [el("button.primary", { onclick: acknowledge(0) }, "Acknowledge"), el("button", { onclick: acknowledge(-1) })];
  const look = el("button", { onclick: () => axis.centre(open[0].k) }, "Zoom to it");
  const node = card([title, badge("not acknowledged", "alarm"), el(".row.end", {}, look, one, all)], body, fold);
  Object.assign(node, { id: "alarm", hidden: true });

  function draw() {
    const { alarm } = live.enclosure;
    if ((node.hidden = !alarm)) return;
    open = [alarm, ...listed.filter(({ k }) => k > alarm.k)];
    title.textContent = `Alarm at ${when(alarm)}`;
    fill(body, explanation(alarm, units, isDoubted(live.enclosure)));
    look.hidden = !(live.history[0]?.k <= alarm.k);
    fold.hidden = all.hidden = open.length === 1;
    const count = open.length < 100 ? open.length - 1 : "99 or more";
    all.textContent = `Acknowledge all to k = ${open.at(-1).k}`;
    summary.textContent = `${count} later ${count === 1 ? "alarm" : "alarms"}`;
    if (fold.open) fill(later, alarmTable(open.slice(1), units));
  }

  async function step() {
    const { alarm, alarms, excluded } = live.enclosure;
    const wanted = JSON.stringify([alarm?.k, alarms, excluded]);
    if (wanted === fetched) return;
    listed = alarm ? (await get(`${path}/alarms`, signal)).alarms : [];
    fetched = wanted;
    changed();
  }
  return { node, draw, run: () => repeat(step, 500, signal) };
}

/** The card of the acknowledged alarms among the samples at hand, newest first. */
export function pastAlarms(live, units) {
  const [summary, body] = [el("summary"), el("div")];
  const fold = el("details", { ontoggle: draw }, summary, body);
  const node = card(heading("Acknowledged alarms"), fold);
  Object.assign(node, { id: "acknowledged", hidden: true });

  function draw() {
    const open = live.enclosure.alarm?.k ?? Infinity;
    const alarms = live.history.filter((point) => point.k < open && point.new_alarm).map((point) => point.new_alarm);
    node.hidden = alarms.length === 0;
    summary.textContent = `${alarms.length} in these samples`;
    if (fold.open) fill(body, alarmTable(alarms.slice(-100).reverse(), units));
  }
  return { node, draw };
}
