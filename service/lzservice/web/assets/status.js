// The words and colours for each state of a system, a bank and a job.

import { now } from "./api.js";
import { badge } from "./dom.js";

export const limitsThat = (verdict, { limits }) => Object.keys(limits ?? {}).filter((name) => limits[name] === verdict);

/** Whether `stale_after` has run out. An alarm or a violated limit would hide that in `health`. */
export const isSilent = ({ enclosure, stale_at }) => enclosure.health === "stale" || (stale_at != null && stale_at < now());

/** The time since a moment in Unix seconds, in the largest unit that fits twice. */
export function age(moment) {
  const seconds = Math.max(0, now() - moment);
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

export function healthBadge({ k, health }) {
  if (health !== "ok") return badge(health === "limit" ? "limit violated" : health, health);
  return badge(k == null ? "no samples" : "ok");
}

export function bankBadge({ status, candidates }) {
  const text = status === "ambiguous" ? `${candidates.length} candidates` : status.replaceAll("_", " ");
  return badge(text, { ambiguous: "warn", isolated: "busy", no_model_fits: "warn" }[status]);
}

export function bankVerdict({ k, status, candidates }) {
  if (k == null) return "No samples yet.";
  return {
    watching: `The data fit “${candidates[0]}”. The other models start at its alarm.`,
    ambiguous: "Several models explain the data. A diagnosis job designs an input that tells them apart.",
    isolated: `Diagnosis: “${candidates[0]}”. Every other model is proved wrong.`,
    no_model_fits: "No model explains the data: the fault is another, or the noise bounds are too narrow.",
  }[status];
}

export const jobBadge = ({ state }) => badge(state, { running: "busy", failed: "alarm" }[state]);
export const verdictBadge = (verdict) => badge(verdict, { possible: "warn", violated: "limit" }[verdict]);
