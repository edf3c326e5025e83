// One bank: which models are left, when the others fell, and the bounds under a chosen model.

import { get } from "./api.js";
import { badge, card, el, fill, heading, key, own, select, stretches, table } from "./dom.js";
import { bounded } from "./signals.js";
import { bankBadge, bankVerdict } from "./status.js";
import { streamPage } from "./stream.js";

const standing = (enclosure, name) =>
  enclosure.candidates.includes(name) ? "candidate" : own(enclosure.excluded, name) == null ? "waiting" : "excluded";

function modelRow(name, latest, cells) {
  const badges = {
    candidate: () => badge("candidate", "busy"),
    excluded: () => badge(`excluded at k = ${latest.excluded[name]}`, "warn"),
    waiting: () => badge("not started"),
  };
  const parts = stretches(cells, ({ point }) => standing(point, name)).map(({ kind, items }) => {
    const part = el(`.${kind}`, { title: `${kind} from k = ${items[0].point.k} to ${items.at(-1).point.k}` });
    part.style.flexGrow = items.length;
    return part;
  });
  return [name, badges[standing(latest, name)](), el(".timeline", {}, parts)];
}

export async function showBank(view, path, signal) {
  const bank = await get(path, signal);
  const names = Object.keys(bank.states);
  const isAlarm = (point) => point.new_alarm != null || (bank.watch != null && own(point.excluded, bank.watch) === point.k);
  const page = streamPage(path, bank, { units: bank.models[bank.watch ?? names[0]].units, isAlarm }, signal);
  const { live, axis } = page;
  const [sentence, models, holder] = [el("h2", { id: "verdict" }), el(".timelines"), el("div")];
  let [shown, picked, states, charts, hide] = [null, null, [], null, null];
  const choice = select("Model", names, 0, (index) => { picked = names[index]; page.changed(); });

  function showStates(name) {
    hide?.abort();
    hide = new AbortController();
    states = bank.states[name].map((state, i) => {
      const ends = (point) => own(point.enclosures, name) && [point.enclosures[name].lower[i], point.enclosures[name].upper[i]];
      return bounded(state, bank.models[name].units, ends, live, page.isDoubted);
    });
    charts = page.chartsOf("states", [heading("States, if the plant is"), choice], states, 6, AbortSignal.any([signal, hide.signal]));
    holder.replaceChildren(charts.node);
    choice.selectedIndex = names.indexOf((shown = name));
  }

  function draw() {
    const latest = live.enclosure;
    fill(sentence, bankVerdict(latest));
    const span = axis.shown.length ? `k = ${axis.shown[0].point.k} to ${axis.shown.at(-1).point.k}` : "";
    fill(models, table(["Model", "Now", span], names.map((name) => modelRow(name, latest, axis.shown))));
    // Until the user picks a model, follow one that is still a candidate.
    const name = picked ?? (latest.candidates.includes(shown) ? shown : latest.candidates[0] ?? shown ?? names[0]);
    if (name !== shown) showStates(name);
    charts.draw(page.boundKeys(states));
  }

  const keys = el(".row.end", {}, key("band", "candidate"), key("excluded", "excluded"), key("waiting", "not started"));
  view.replaceChildren(...page.top, card([sentence, keys], models), axis.node, page.readings, holder, page.inputs, page.acknowledged);
  await page.run({
    draw,
    marks: () => live.enclosure.k != null && bankBadge(live.enclosure),
    figures: () => ({ "Candidates tested since": `k = ${live.enclosure.since}`, Candidates: `${live.enclosure.candidates.length} of ${names.length}` }),
    columns: names.map((name) => [`model_${name}`, (point) => standing(point, name)]),
  });
}
