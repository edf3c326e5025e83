// One system: its figures, its bands, its set and its limits.

import { alarmCards } from "./alarm.js";
import { get } from "./api.js";
import { bandKeys, bands } from "./bands.js";
import { card, el, facts, fill, heading, note, table } from "./dom.js";
import { feed } from "./feed.js";
import { plane } from "./plane.js";
import { systemBadge, verdictBadge } from "./status.js";

function modelCard({ analysis, dt, inputs, outputs }) {
  const stability = { true: "stable", false: "not stable" }[analysis.stable];
  const kind = analysis.regular ? [`index ${analysis.index}`, stability].filter(Boolean).join(", ") : "not regular";
  const rows = [
    ["Equations", kind],
    ["Sample time", dt == null ? "not given" : `${dt} s`],
    ["Inputs", inputs.join(", ") || "none"],
    ["Outputs", outputs.join(", ") || "none"],
    ["Need an initial bound", analysis.needs_initial_bound.join(", ") || "no state"],
  ];
  return card(heading("Model"), table([], rows));
}

export async function showSystem(view, path, signal) {
  const system = await get(path, signal);
  const [status, figures, limits] = [el("span", { id: "status" }), el("dl.facts"), el("div")];
  const alarm = el("div", { id: "alarm" });
  const charts = bands(system.states, signal);
  const waiting = note("No samples yet.");

  const live = feed(path, system.enclosure, () => {
    const { latest, history } = live;
    fill(status, systemBadge(latest));
    fill(alarm, alarmCards(latest));
    fill(figures, facts({
      "Sample k": latest.k,
      ...(latest.time != null && { Time: latest.time }),
      "Bounds rest on samples since": latest.since,
      Alarms: latest.alarms,
      "Last alarm at k": latest.last_alarm_k,
    }));
    fill(limits, table([], Object.entries(latest.limits ?? {}).map(([name, verdict]) => [name, verdictBadge(verdict)])));
    waiting.hidden = latest.k != null;
    charts.update(history.map((one) => ({ ...one, alarm: one.status === "inconsistent" })));
  }, signal);

  const set = system.states.length > 1 ? plane(path, system.states, () => live.latest, signal) : null;
  view.replaceChildren(
    el("header.row", {}, el("h1", {}, system.id), status, live.controls),
    alarm,
    figures,
    el(".split", {},
      card([heading("States"), ...bandKeys()], waiting, charts.nodes),
      el(".stack", {}, set?.node, system.limits && card(heading("Limits"), limits), modelCard(system)),
    ),
  );
  set?.run();
  await live.run();
}
