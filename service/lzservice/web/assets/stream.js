// What the pages of a system and a bank share: the header with its actions, the alarms, the readings and the inputs.

import { openAlarms, pastAlarms } from "./alarm.js";
import { post } from "./api.js";
import { badge, el, facts, fill, heading, key, note, throttled } from "./dom.js";
import { exportHistory } from "./export.js";
import { feed } from "./feed.js";
import { panel } from "./panel.js";
import { carryHeld, inputs, readings } from "./signals.js";
import { age, healthBadge, isSilent, limitsThat } from "./status.js";
import { stampText, timeline } from "./timeline.js";

function confirmed(title, text, verb) {
  const buttons = el(".row", {}, el("button.end", { autofocus: true }, "Cancel"), el("button.primary", { value: "yes" }, verb));
  const dialog = el("dialog", { ariaLabel: title }, el("form", { method: "dialog" }, heading(title), note(text), buttons));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = resolve)).then(() => (dialog.remove(), dialog.returnValue === "yes"));
}

/** Every condition that holds, where `health` has only the worst. */
function conditions(live) {
  const { enclosure } = live;
  const found = [
    enclosure.alarm && badge("alarm", "alarm"),
    limitsThat("violated", enclosure).length > 0 && badge("limit violated", "limit"),
    isSilent(live) && badge("stale", "stale"),
  ].filter(Boolean);
  return found.length ? found : [healthBadge(enclosure)];
}

function activity({ enclosure, received_at, isConnected }) {
  if (!isConnected) return badge("reconnecting", "warn");
  return received_at ? `Last sample ${age(received_at)} ago` : enclosure.k == null ? "No samples yet" : "";
}

/**
 * Return the parts of a page. The caller lays them out and calls `run`, whose argument has its own `draw`, further
 * `figures` and `marks`, any `allowedKey`, the `columns` to export, and the `loops` to run beside the feed.
 */
export function streamPage(path, view, { units, isAlarm, isCovered = () => false }, signal) {
  let own = null;
  const changed = throttled(draw, signal);
  const live = feed(path, view, changed, signal);
  const axis = timeline(live, changed);
  const allowed = new Map();

  /** Whether an alarm was open at a sample, or has since been opened at or before it. */
  const isDoubted = (point) => {
    const open = live.enclosure.alarm;
    const alarm = point.alarm ?? (open && open.k <= point.k ? open : null);
    return alarm != null && !isCovered(point, alarm);
  };

  const failure = el("p.failure", { role: "alert" });
  async function act(request) {
    failure.textContent = "";
    await request().catch((error) => (failure.textContent = error.message));
  }
  const warning = "This forgets what the samples so far have shown, and cannot be undone. The history and any open alarm stay.";
  const reset = () => act(async () => (await confirmed(`Reset ${view.id}?`, warning, "Reset")) && live.take(await post(`${path}/reset`, null, signal)));
  const download = () => act(() => exportHistory(path, live, own.columns, signal));
  const actions = el(".row.end", {}, el("button", { onclick: download }, "Export CSV"), el("button", { onclick: reset }, "Reset…"));
  const [status, heard, figures] = [el("span.row", { id: "status" }), el("span.muted", { id: "heard" }), el("dl.card.facts")];
  const doubts = el("p.failure");

  const alarms = openAlarms({ path, live, axis, units, isDoubted, act, changed, signal });
  const acknowledged = pastAlarms(live, units);
  const chartsOf = (id, title, signals, perPage, end = signal) => panel({ id, title, signals, axis, isAlarm, perPage, signal: end });
  const sensors = chartsOf("readings", "Readings", readings(live, units, allowed), 4);
  const drives = chartsOf("inputs", "Inputs", inputs(live, units, allowed), 4);
  const occurs = (test) => axis.shown.some(({ point }) => test(point));

  function drawHeader() {
    fill(status, conditions(live), own.marks?.());
    fill(heard, activity(live));
  }

  function draw() {
    const { k, time, warnings } = live.enclosure;
    carryHeld(live);
    axis.update();
    drawHeader();
    fill(figures, facts({ "Sample k": k, ...(time != null && { Time: stampText(time) }), ...own.figures() }));
    fill(doubts, warnings?.join(" "));
    alarms.draw();
    acknowledged.draw();
    sensors.draw([key("reading", "reading"), own.allowedKey?.(), occurs(isAlarm) && key("alarm", "alarm")]);
    drives.draw();
    own.draw();
  }

  /** The legend of an estimate's bands. With an alarm in view, none of it is called guaranteed. */
  function boundKeys(signals) {
    const inDoubt = isDoubted(live.enclosure) || occurs(isDoubted);
    return [
      key("band", inDoubt ? "bounds with no alarm open" : "guaranteed bounds"),
      inDoubt && key("doubt", "alarm open: no guarantee"),
      signals.some(({ limits }) => limits?.length) && key("limit", "limit"),
    ];
  }

  async function run(parts) {
    own = parts;
    draw();
    const ticking = setInterval(drawHeader, 1000);
    signal.addEventListener("abort", () => clearInterval(ticking));
    for (const loop of [alarms.run, ...(own.loops ?? [])]) loop().catch((error) => (failure.textContent = error.message));
    await live.run();
  }

  const header = el("header.row", {}, el("h1", {}, view.id), status, heard, actions);
  return {
    live, axis, allowed, changed, isDoubted, chartsOf, boundKeys, run,
    top: [header, failure, alarms.node, figures, doubts],
    readings: sensors.node, inputs: drives.node, acknowledged: acknowledged.node,
  };
}
