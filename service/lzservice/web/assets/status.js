// The words and colours for each state of a system, a bank and a job.

import { badge } from "./dom.js";

export function systemBadge({ k, status, alarms, alarm, health }) {
  const counted = alarms === 1 ? "1 alarm" : `${alarms} alarms`;
  // An answer stored in format 1 has no health, and none of its alarms is acknowledged.
  if (alarm || (alarms && !health)) return badge(status === "inconsistent" ? "alarm now" : counted, "bad");
  if (health === "limit") return badge("limit violated", "bad");
  if (alarms) return badge("acknowledged");
  return k == null ? badge("no samples") : badge("no alarm", "good");
}

export function bankBadge({ k, status, candidates, alarm }) {
  if (k == null) return badge("no samples");
  if (alarm && status === "watching") return badge("alarm open", "bad");
  const tones = { watching: "good", ambiguous: "warn", isolated: "busy", no_model_fits: "bad" };
  const text = status === "ambiguous" ? `${candidates.length} candidates` : status.replaceAll("_", " ");
  return badge(text, alarm ? "bad" : tones[status]);
}

export const jobBadge = ({ state }) => badge(state, { running: "busy", done: "good", failed: "bad" }[state]);
export const verdictBadge = (verdict) => badge(verdict, { safe: "good", possible: "warn", violated: "bad" }[verdict]);
export const jobName = (job) => `${new Date(job.created).toLocaleTimeString([], { hour12: false })} ${job.bank ?? job.id.slice(-6)}`;
