// One bank: which models are left, when the others fell, and the bounds under a chosen model.

import { alarmCards } from "./alarm.js";
import { get } from "./api.js";
import { bandKeys, bands, stretches } from "./bands.js";
import { badge, card, el, facts, fill, heading, select, table } from "./dom.js";
import { feed } from "./feed.js";
import { bankBadge } from "./status.js";

const own = (object, name) => (Object.hasOwn(object, name) ? object[name] : undefined);
const standing = (enclosure, name) =>
  enclosure.candidates.includes(name) ? "candidate" : own(enclosure.excluded, name) == null ? "waiting" : "excluded";

function verdict({ k, status, candidates }) {
  if (k == null) return "No samples yet.";
  return {
    watching: `The data fit “${candidates[0]}”. The other models start at its alarm.`,
    ambiguous: "Several models explain the data. A diagnosis job designs an input that tells them apart.",
    isolated: `Diagnosis: “${candidates[0]}”. Every other model is proved wrong.`,
    no_model_fits: "No model explains the data: the fault is another, or the noise bounds are too narrow.",
  }[status];
}

function modelRow(name, { latest, history }) {
  const badges = {
    candidate: () => badge("candidate", "busy"),
    excluded: () => badge(`excluded at k = ${latest.excluded[name]}`, "bad"),
    waiting: () => badge("not started"),
  };
  const parts = stretches(history, (enclosure) => standing(enclosure, name)).map(({ kind, points }) => {
    const part = el(`.${kind}`, { title: `${kind} from k = ${points[0].k} to ${points.at(-1).k}` });
    part.style.flexGrow = points.length;
    return part;
  });
  return [name, badges[standing(latest, name)](), el(".timeline", {}, parts)];
}

export async function showBank(view, path, signal) {
  const bank = await get(path, signal);
  const names = Object.keys(bank.states);
  const [status, figures, models] = [el("span", { id: "status" }), el("dl.facts"), el(".timelines")];
  const [sentence, holder, alarm] = [el("h2", { id: "verdict" }), el("div"), el("div", { id: "alarm" })];
  let [shown, picked, charts, hide] = [null, null, null, null];
  const choice = select("Model", names, 0, (index) => { picked = names[index]; draw(); });

  function draw() {
    const { latest, history } = live;
    fill(status, bankBadge(latest));
    fill(sentence, verdict(latest));
    fill(alarm, alarmCards(latest));
    fill(figures, facts({
      "Sample k": latest.k,
      ...(latest.time != null && { Time: latest.time }),
      "Candidates tested since": latest.since,
      Candidates: `${latest.candidates.length} of ${names.length}`,
    }));
    const span = history.length ? `k = ${history[0].k} to ${history.at(-1).k}` : "";
    fill(models, table(["Model", "Now", span], names.map((name) => modelRow(name, live))));

    // Until the user picks a model, follow one that is still a candidate.
    const name = picked ?? (latest.candidates.includes(shown) ? shown : latest.candidates[0] ?? shown ?? names[0]);
    if (name !== shown) {
      hide?.abort();
      hide = new AbortController();
      charts = bands(bank.states[name], AbortSignal.any([signal, hide.signal]));
      holder.replaceChildren(el(".halves", {}, charts.nodes));
      choice.selectedIndex = names.indexOf((shown = name));
    }
    charts.update(history.map((one) => {
      const detected = bank.watch != null && own(one.excluded, bank.watch) === one.k;
      return { ...own(one.enclosures, name), k: one.k, alarm: detected || own(one.excluded, name) === one.k };
    }));
  }

  const live = feed(path, bank.enclosure, draw, signal);
  const keys = [el("span.key.end", {}, "candidate"), el("span.key.excluded", {}, "excluded"), el("span.key.waiting", {}, "not started")];
  view.replaceChildren(
    el("header.row", {}, el("h1", {}, bank.id), status, live.controls),
    alarm,
    figures,
    card([sentence, ...keys], models),
    card([heading("States, if the plant is"), choice, ...bandKeys()], holder),
  );
  await live.run();
}
