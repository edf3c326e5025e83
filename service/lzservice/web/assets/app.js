// The lists at the side, and which view the address asks for.

import { get, isPassing, repeat, sleep } from "./api.js";
import { showBank } from "./bank.js";
import { card, el, fill, heading, note } from "./dom.js";
import { showJob } from "./job.js";
import { bankBadge, jobBadge, jobName, systemBadge } from "./status.js";
import { showSystem } from "./system.js";

const KINDS = {
  systems: { title: "Systems", path: "systems", page: 100, show: showSystem, badge: (item) => systemBadge(item.enclosure) },
  banks: { title: "Banks", path: "banks", page: 100, show: showBank, badge: (item) => bankBadge(item.enclosure) },
  jobs: { title: "Diagnosis jobs", path: "afd/jobs", page: 10, show: showJob, badge: jobBadge, name: jobName },
};
const view = document.getElementById("view");
const offline = document.getElementById("offline");

function list([kind, { title, path, page, badge, name = (item) => item.id }]) {
  const cursors = [];
  let next = null;
  const links = el("div");
  const turn = (text, move) => el("button.link", { hidden: true, onclick: () => { move(); refresh(); } }, text);
  const back = turn("Previous", () => cursors.pop());
  const forward = turn("Next", () => next !== cursors.at(-1) && cursors.push(next));
  document.getElementById("lists").append(el("section", { id: kind }, heading(title), links, el("p", {}, back, forward)));

  async function refresh() {
    const after = cursors.at(-1);
    const answer = await get(`${path}?${new URLSearchParams({ limit: page, ...(after && { after }) })}`);
    if (after !== cursors.at(-1)) return;
    next = answer.next;
    [back.hidden, forward.hidden] = [!cursors.length, next == null];
    const items = answer[kind].map((item) => {
      const href = `#${kind}/${item.id}`;
      const ariaCurrent = href === location.hash ? "page" : null;
      return el("a", { href, title: item.id, ariaCurrent }, el("span", {}, name(item)), badge(item));
    });
    fill(links, items.length ? items : note("None"));
  }
  return refresh;
}

const lists = Object.entries(KINDS).map(list);

async function refreshLists() {
  const failure = (await Promise.allSettled(lists.map((refresh) => refresh()))).find((result) => result.reason);
  offline.hidden = !failure;
  if (failure) offline.textContent = `No answer from the service, so what you see may be out of date. ${failure.reason.message}`;
  const first = document.querySelector("#lists a");
  if (first && !location.hash) location.replace(first.hash);
}

let leave = null;

async function route() {
  leave?.abort();
  const { signal } = (leave = new AbortController());
  const [, kind, id] = location.hash.match(/^#(systems|banks|jobs)\/(\w[\w.:-]*)$/) ?? [];
  document.title = id ? `${id} · linezono` : "linezono";
  if (!id) {
    const hint = ["Register a system, or run ", el("code", {}, "linezono demo"), " to see a simulated battery pack."];
    return view.replaceChildren(card(heading("Nothing to show yet"), note(hint)));
  }
  view.replaceChildren(note("Loading…"));
  try {
    await KINDS[kind].show(view, `${KINDS[kind].path}/${id}`, signal);
  } catch (error) {
    if (signal.aborted) return;
    const failed = leave;
    failed.abort();
    view.replaceChildren(card(heading(id), note(error.message)));
    // It may be registered later, or the service may come back.
    if (isPassing(error) || error.status === 404) await sleep(3000).then(() => leave === failed && route());
  }
}

addEventListener("hashchange", () => { route(); refreshLists(); });
route();
repeat(refreshLists, 1500);
