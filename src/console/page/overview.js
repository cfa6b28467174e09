// The overview: live rates, the state of sources and sinks, and recent rejections.

import { drawChart, WINDOW_SECONDS } from "./chart.js";
import { byId, el, facts, fill, identifier, lastSegment, number, pill, prose, violations } from "./dom.js";

/** @import { Overview, Rejection, Totals, Transport } from "./api.js" */
/** @typedef {{time: number, routed: number, rejected: number, casts: number}} Sample */

const SMOOTHING_SAMPLES = 3;
const MAX_ROWS = 50;

const list = byId("rejections", HTMLElement);
const filter = byId("reason-filter", HTMLSelectElement);
const pause = byId("pause", HTMLButtonElement);

/** @type {Sample[]} The counters at each poll, oldest first. */
let samples = [];
/** @type {Rejection[]} */
let rejections = [];
/** @type {Map<number, HTMLElement>} The rows on show, by sequence number. */
let rows = new Map();
let paused = false;

/** @param {Overview} overview */
export function showOverview({ uptime, totals, health, rejections: recent }) {
  const rejected = Object.values(totals.rejected).reduce((sum, count) => sum + count, 0);
  const sample = { time: uptime, routed: totals.routed, rejected, casts: totals.casts };
  // A restart sets the clock and the counters back.
  if (uptime <= (samples.at(-1)?.time ?? 0)) samples = [];
  samples = [...samples.filter(({ time }) => time >= uptime - WINDOW_SECONDS - SMOOTHING_SAMPLES), sample];
  const rates = samples.slice(1).map((now, index) => rateBetween(samples[Math.max(0, index + 1 - SMOOTHING_SAMPLES)] ?? now, now));

  showFigures(sample, rates.at(-1), totals);
  drawChart(byId("chart", HTMLElement), rates.filter(({ time }) => time >= uptime - WINDOW_SECONDS));
  showReasons(totals.rejected);
  const proxies = transports("proxy", health.proxies ?? []);
  fill(byId("transports", HTMLElement), ...proxies, ...transports("source", health.sources), ...transports("sink", health.sinks));
  // The rows do not change while one is open.
  if (!paused && !list.querySelector("[open]")) rejections = recent;
  showRejections();
}

/** @type {(kind: string, all: Transport[]) => HTMLElement[]} */
function transports(kind, all) {
  return all.map(({ name, up, detail }) =>
    el(
      "li",
      {},
      el("span", { class: "muted" }, kind),
      el("strong", {}, name),
      pill(up ? "up" : "down", up ? "good" : "bad"),
      detail && el("small", { class: "muted" }, detail),
    ),
  );
}

/** @type {(before: Sample, now: Sample) => Sample} */
function rateBetween(before, now) {
  const rate = (/** @type {keyof Sample} */ name) => Math.max(0, now[name] - before[name]) / (now.time - before.time);
  return { time: now.time, routed: rate("routed"), rejected: rate("rejected"), casts: rate("casts") };
}

/** @type {(total: Sample, rate: Sample | undefined, totals: Totals) => void} */
function showFigures(total, rate, { shadowed, in_flight }) {
  /** @type {(name: string, value: string, unit: string, note: string) => HTMLElement} */
  const figure = (name, value, unit, note) =>
    el("div", { class: "card figure" }, el("h2", {}, name), el("p", {}, el("strong", {}, value), unit), el("small", {}, note));
  const perSecond = (/** @type {keyof Sample} */ name) => (rate ? number(rate[name]) : "–");
  const share = number((100 * total.rejected) / (total.routed + total.rejected || 1));
  const byShadow = shadowed ? `, ${number(shadowed)} by shadow mode` : "";
  fill(
    byId("figures", HTMLElement),
    figure("Routed", perSecond("routed"), " /s", `${number(total.routed)} in all${byShadow}`),
    figure("Rejected", perSecond("rejected"), " /s", `${number(total.rejected)} in all, ${share}% of events`),
    figure("Cast", perSecond("casts"), " /s", `${number(total.casts)} in all`),
    figure("In flight", number(in_flight), "", "waiting for a sink, a rate or a schema"),
  );
}

/** @param {Record<string, number>} counts */
function showReasons(counts) {
  const sorted = Object.entries(counts).sort(([, a], [, b]) => b - a);
  const most = sorted[0]?.[1] ?? 0;
  const bars = sorted.flatMap(([reason, count]) => [
    el("code", {}, reason),
    el("progress", { max: most, value: count, "aria-hidden": "true" }),
    el("span", {}, number(count)),
  ]);
  fill(byId("reasons", HTMLElement), ...bars, !most && el("p", { class: "empty" }, "None so far."));
  for (const [reason] of sorted) {
    if (![...filter.options].some((option) => option.value === reason)) filter.append(el("option", {}, reason));
  }
}

/** Adds and removes rows without touching the rest, so that the focus stays where it is. */
function showRejections() {
  const shown = rejections.filter(({ reason }) => !filter.value || reason === filter.value).slice(0, MAX_ROWS);
  const next = new Map(shown.map((rejection) => [rejection.sequence, rows.get(rejection.sequence) ?? row(rejection)]));
  for (const [sequence, old] of rows) {
    if (next.has(sequence)) continue;
    if (old.contains(document.activeElement)) next.set(sequence, old);
    else old.remove();
  }
  /** @type {HTMLElement | null} */
  let below = null;
  for (const element of [...next.values()].reverse()) {
    if (!element.isConnected) list.insertBefore(element, below);
    below = element;
  }
  rows = next;
  byId("no-rejections", HTMLElement).hidden = rows.size > 0;
}

/** @param {Rejection} rejection */
function row({ time, source, reason, detail, principal, type, rule, errors, trace_id }) {
  return el(
    "details",
    { class: "rejection" },
    el(
      "summary",
      { class: "rejection-row" },
      el("time", { class: "muted", datetime: time }, new Date(time).toLocaleTimeString("en-GB")),
      el("span", {}, pill(reason, "bad")),
      el("span", {}, principal ?? "–"),
      el("code", {}, type ? lastSegment(type) : "–"),
      prose(reason === "denied" && rule ? `${detail}: \`${rule}\`` : detail),
    ),
    facts([
      ["Cause", prose(detail)],
      ["Errors", violations(errors)],
      ["Type", type && identifier(type)],
      ["Rule", rule],
      ["Source", source],
      ["Trace", trace_id],
    ]),
  );
}

filter.addEventListener("change", showRejections);
pause.addEventListener("click", () => {
  paused = !paused;
  pause.textContent = paused ? "Resume" : "Pause";
});
