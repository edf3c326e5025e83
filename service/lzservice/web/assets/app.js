// The tabs at the top, and which view the address asks for.

import { get, isPassing, repeat, sleep } from "./api.js";
import { showBank } from "./bank.js";
import { badge, card, fill, heading, note } from "./dom.js";
import { Outdated } from "./feed.js";
import { showFleet } from "./fleet.js";
import { showJob, showJobs } from "./job.js";
import { showSystem } from "./system.js";

const KINDS = {
  systems: { path: "systems", one: showSystem, all: showFleet },
  banks: { path: "banks", one: showBank, all: showFleet },
  jobs: { path: "afd/jobs", one: showJob, all: showJobs },
};
const view = document.getElementById("view");
const offline = document.getElementById("offline");
const tab = (kind) => document.getElementById(`tab-${kind}`);

/** Each tab counts what needs attention behind it, in the colour of the worst. */
async function refreshTabs() {
  try {
    for (const kind of ["systems", "banks"]) {
      const { counts } = await get(`${kind}?limit=1`);
      const worst = ["alarm", "limit", "stale"].find((health) => counts?.[health]);
      fill(tab(kind).lastChild, worst && badge((counts.alarm + counts.limit + counts.stale).toLocaleString("en"), worst));
    }
    offline.hidden = true;
  } catch (error) {
    offline.hidden = false;
    offline.textContent = `No answer from the service, so what you see may be out of date. ${error.message}`;
  }
}

let leave = null;

async function route() {
  leave?.abort();
  const { signal } = (leave = new AbortController());
  const [, kind = "systems", id, query] = location.hash.match(/^#(systems|banks|jobs)(?:\/(\w[\w.:-]*)|\?(.*))?$/) ?? [];
  const { path, one, all } = KINDS[kind];
  for (const each of Object.keys(KINDS)) tab(each).ariaCurrent = each === kind ? "page" : null;
  document.title = id ? `${id} · linezono` : "linezono";
  view.replaceChildren(note("Loading…"));
  try {
    await (id ? one(view, `${path}/${id}`, signal) : all(view, path, signal, new URLSearchParams(query)));
  } catch (error) {
    if (signal.aborted) return;
    if (error instanceof Outdated) return route();
    const failed = leave;
    failed.abort();
    view.replaceChildren(card(heading(id ?? "No list"), note(error.message)));
    // It may be registered later, or the service may come back.
    if (isPassing(error) || error.status === 404) await sleep(3000).then(() => leave === failed && route());
  }
}

addEventListener("hashchange", route);
route();
repeat(refreshTabs, 2000);
