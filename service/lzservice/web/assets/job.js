// One diagnosis job: its progress, then the designed input and the margins.

import { get, post, repeat } from "./api.js";
import { chart, sampleAxis, valueAxis } from "./chart.js";
import { badge, card, colour, el, facts, fill, heading, note, number, table } from "./dom.js";
import { item, pagedList } from "./list.js";
import { jobBadge } from "./status.js";

const OUTCOMES = { optimal: "busy", feasible: "busy", infeasible: "warn", unknown: "warn" };

function inputCard({ inputs, k }, names, signal) {
  const steps = inputs.map((_, step) => (k ?? 0) + step);
  const charts = names.map((name, i) => {
    const canvas = el(".plot", { role: "img", ariaLabel: `The designed values of ${name}` });
    const values = inputs.map((row) => row[i]);
    const series = { stroke: () => colour("band"), width: 2, paths: uPlot.paths.stepped({ align: 1 }), points: { show: false } };
    const options = { height: 130, scales: { x: { time: false } }, axes: [sampleAxis(), valueAxis()], series: [{}, series], cursor: { show: false } };
    chart(canvas, options, [[...steps, steps.at(-1) + 1], [...values, values.at(-1)]], signal);
    return el(".chart", {}, el("h3", {}, name), canvas);
  });
  const rows = inputs.map((row, step) => [steps[step], ...row.map((value) => number(value, 6))]);
  return card(heading("Designed input"), charts, table(["k", ...names], rows));
}

function marginCard({ margins, inseparable }) {
  const rows = [
    ...margins.map(({ pair, margin }) => [...pair, margin == null ? "∞" : number(margin, 4)]),
    ...inseparable.map((pair) => [...pair, badge("inseparable", "warn")]),
  ];
  const meaning = note("Above zero, no noise within its bounds can make the two models answer alike.");
  return rows.length ? card(heading("Margins"), table(["Model", "Against", "Margin"], rows), meaning) : null;
}

async function inputNames(job, signal) {
  const count = job.result.inputs[0].length;
  const bank = job.bank ? await get(`banks/${job.bank}`, signal).catch(() => null) : null;
  return bank?.inputs.length === count ? bank.inputs : Array.from({ length: count }, (_, i) => `input ${i + 1}`);
}

export async function showJobs(view, path, signal) {
  const list = pagedList("jobs", ["State", "Job", "For", "Submitted"], async (after) => {
    const { jobs, next } = await get(`${path}?${new URLSearchParams({ limit: 25, ...(after && { after }) })}`, signal);
    const rows = jobs.map((job) =>
      item(`#jobs/${job.id}`, jobBadge(job), job.id, job.bank ? `The bank ${job.bank}` : "Models of its own", new Date(job.created).toLocaleString()));
    return { rows, next, empty: "No jobs yet. A job designs an input that tells a plant's fault models apart." };
  });
  view.replaceChildren(el("h1", {}, "Diagnosis jobs"), list.node);
  await repeat(list.refresh, 2000, signal);
}

export async function showJob(view, path, signal) {
  let job = await get(path, signal);
  const [status, figures, message, result] = [el("span.row", { id: "status" }), el("dl.card.facts"), el(".card"), el(".halves")];
  const refusal = note();
  const cancel = el("button.end", {}, "Cancel");
  cancel.onclick = () => post(`${path}/cancel`, null, signal).catch((error) => (refusal.textContent = error.message));
  const bank = job.bank && el("a", { href: `#banks/${job.bank}` }, `for ${job.bank}`);
  view.replaceChildren(el("header.row", {}, el("h1", {}, "Diagnosis job"), status, bank, cancel, refusal), figures, message, result);

  await repeat(async () => {
    job = await get(path, signal);
    const active = job.state === "queued" || job.state === "running";
    const { horizon, cost, lower_bound: bound } = job.result ?? job.progress ?? {};
    const closed = cost > 0 && bound != null ? Math.min(1, bound / cost) : null;
    cancel.hidden = !active;
    fill(status, jobBadge(job), job.result && badge(job.result.outcome, OUTCOMES[job.result.outcome]));
    fill(figures, facts({
      Horizon: horizon,
      [active ? "Best cost so far" : "Cost"]: number(cost),
      "Proved lower bound": number(bound),
      Gap: closed == null ? null : `${(100 * (1 - closed)).toFixed(1)}%`,
      ...(job.result?.k != null && { "Designed at k": job.result.k }),
    }));
    const waiting = { queued: "Waiting for a worker.", running: "Searching.", cancelled: "The job was cancelled." };
    const bar = active && el("progress", closed == null ? {} : { value: closed });
    fill(message, el("p", {}, job.error ?? job.result?.message ?? job.waiting ?? waiting[job.state]), bar);
    if (job.result) {
      const input = job.result.inputs && inputCard(job.result, await inputNames(job, signal), signal);
      fill(result, input, marginCard(job.result));
    }
    return !active;
  }, 500, signal);
}
