// All systems, or all banks: the counts, and a list with whatever needs attention first.

import { inWords } from "./alarm.js";
import { get, repeat } from "./api.js";
import { el, some } from "./dom.js";
import { item, pagedList } from "./list.js";
import { age, bankVerdict, healthBadge, isSilent, limitsThat } from "./status.js";

const PAGE = 50;
const HEALTHS = {
  alarm: ["In alarm", "The data contradict the model"],
  limit: ["Past a limit", "No possible state obeys it"],
  stale: ["Stale", "The samples have stopped"],
  ok: ["OK", "None of these"],
};

function findings(listed) {
  const { enclosure } = listed;
  const [violated, possible] = ["violated", "possible"].map((verdict) => limitsThat(verdict, enclosure));
  const found = [
    enclosure.candidates && enclosure.k != null && bankVerdict(enclosure),
    enclosure.alarm && !enclosure.candidates && `${inWords(enclosure.alarm)}.`,
    violated.length && `Violated: ${some(violated)}.`,
    isSilent(listed) && (listed.received_at ? `No sample for ${age(listed.received_at)}.` : "No sample has ever come."),
    possible.length && enclosure.k != null && `May be violated: ${some(possible)}.`,
    enclosure.faulty?.length && `Proved faulty: ${some(enclosure.faulty)}.`,
    enclosure.warnings && "Its time stamps contradict the sample time.",
  ];
  return found.filter(Boolean).join(" ");
}

/** One page across the `healths`, in their order. A cursor is a health and the id after which it goes on. */
async function worstFirst(kind, healths, search, cursor, signal) {
  const found = new Map(); // by id, since one may change its health between two requests
  let counts = null;
  for (const health of healths.slice(cursor ? healths.indexOf(cursor.health) : 0)) {
    if (counts?.[health] === 0) continue;
    const after = health === cursor?.health && cursor.after;
    const query = { health, limit: Math.max(PAGE - found.size, 1), ...(search && { search }), ...(after && { after }) };
    const page = await get(`${kind}?${new URLSearchParams(query)}`, signal);
    counts = page.counts;
    if (found.size === PAGE && page[kind].length) return { found, counts, next: { health } };
    for (const listed of page[kind]) found.set(listed.id, listed);
    if (page.next) return { found, counts, next: { health, after: page.next } };
  }
  return { found, counts, next: null };
}

export async function showFleet(view, kind, signal, query) {
  const healths = Object.keys(HEALTHS).filter((health) => kind === "systems" || health !== "limit");
  let only = healths.find((health) => health === query.get("health"));
  const search = el("input.end", { type: "search", placeholder: "Search by id", ariaLabel: "Search by id", maxLength: 128 });
  search.value = query.get("search") ?? "";
  const total = el("span.muted");
  const tiles = healths.map((health) => {
    const onclick = () => narrow((only = only === health ? undefined : health));
    const [name, meaning] = HEALTHS[health];
    return el(`button.${health}`, { onclick }, el("strong", {}, "–"), el("span", {}, name), el("small", {}, meaning));
  });

  function count(counts) {
    const all = Object.values(counts).reduce((sum, each) => sum + each);
    const needy = all - counts.ok;
    total.textContent = `${all.toLocaleString("en")} in all, ${needy ? needy.toLocaleString("en") : "none"} in need of attention`;
    healths.forEach((health, i) => {
      tiles[i].firstChild.textContent = counts[health].toLocaleString("en");
      tiles[i].classList.toggle("some", counts[health] > 0);
      tiles[i].ariaPressed = health === only;
    });
    return all;
  }

  const list = pagedList(kind, ["Health", "Id", "Finding", "Last sample"], async (cursor) => {
    const { found, counts, next } = await worstFirst(kind, only ? [only] : healths, search.value.trim(), cursor, signal);
    const rows = [...found.values()].map((listed) => {
      const last = listed.received_at ? `${age(listed.received_at)} ago` : listed.enclosure.k == null ? "none yet" : "–";
      return item(`#${kind}/${listed.id}`, healthBadge(listed.enclosure), listed.id, findings(listed), last);
    });
    const hint = [`No ${kind} yet. Register one, or run `, el("code", {}, "linezono demo"), " to see a simulated plant."];
    return { rows, next, empty: count(counts) ? "Nothing matches." : hint };
  });

  function narrow() {
    const chosen = new URLSearchParams({ ...(only && { health: only }), ...(search.value && { search: search.value }) });
    history.replaceState(null, "", `#${kind}${chosen.size ? `?${chosen}` : ""}`);
    list.restart();
  }

  let typing = null;
  search.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(() => signal.aborted || narrow(), 200);
  };
  const title = el("h1", {}, kind === "systems" ? "Systems" : "Banks");
  view.replaceChildren(el("header.row", {}, title, total, search), el(".counts", {}, tiles), list.node);
  await list.refresh();
  await repeat(list.refresh, 1500, signal);
}
