// The playground: asks the gateway to decide a pasted event, and shows each stage's result.

import * as api from "./api.js";
import { difference } from "./difference.js";
import { byId, el, fill, identifier, pill, prose, version, violations } from "./dom.js";

/** @import { Delivery, Explanation, Mask, Rule, Stage, DecideResponse } from "./api.js" */
/** @import { Child } from "./dom.js" */

const form = byId("decide-form", HTMLFormElement);
const principal = byId("principal", HTMLSelectElement);
const event = byId("event", HTMLTextAreaElement);
const headers = byId("headers", HTMLTextAreaElement);
const result = byId("result", HTMLElement);

const MARKS = { passed: "✓", failed: "✕", shadowed: "!", skipped: "–" };
let latest = 0;

export async function openPlayground() {
  const names = await api.principals();
  const before = principal.value;
  fill(principal, ...names.map((name) => el("option", { value: name }, name)));
  if (names.includes(before)) principal.value = before;
  if (event.value) return;
  const family = api.defaultFamily(await api.families());
  const [newest] = family ? await api.minors(family.id) : [];
  if (newest?.example && !event.value) paste(newest.id, newest.example);
}

/** @type {(type: string, text: string) => void} */
function paste(type, text) {
  event.value = text;
  headers.value = text.includes(type) ? "" : `gts-type: ${type}`;
  fill(result, el("p", { class: "empty" }, "This event fits its type. Change it or paste another, pick a principal and decide."));
}

/**
 * Opens the playground on an event of the given type.
 * @type {(type: string, text: string) => void}
 */
export function tryEvent(type, text) {
  paste(type, text);
  location.hash = "playground";
}

function readHeaders() {
  return headers.value.split("\n").flatMap((line, index) => {
    if (!line.trim()) return [];
    const parts = /^\s*([^\s:=]+)\s*[:=]\s*(.*?)\s*$/.exec(line);
    if (!parts) throw new Error(`Line ${index + 1} of the headers is not “name: value”.`);
    return [parts.slice(1)];
  });
}

async function decide() {
  const [mine, sent] = [++latest, event.value];
  try {
    const response = await api.decide(principal.value, sent, readHeaders());
    if (mine === latest) fill(result, banner(response), el("ol", { class: "stages" }, ...response.stages.map((each) => stage(each, response, sent))));
  } catch (error) {
    if (mine === latest) fill(result, el("p", { class: "notice" }, prose(api.messageOf(error))));
  }
}

/** @param {DecideResponse} response */
function banner({ outcome, reason, deliveries: { length } }) {
  /** @type {(tone: string, title: string, note: Child) => HTMLElement} */
  const of = (tone, title, note) => el("p", { class: `banner ${tone}` }, el("strong", {}, title), note);
  if (outcome === "rejected") return of("bad", "Rejected", el("code", {}, reason));
  if (reason) return of("warn", "Routed by shadow mode", `enforcement would say ${reason}`);
  return of("good", "Routed", `${length} ${length === 1 ? "delivery" : "deliveries"}`);
}

/** @type {(stage: Stage, response: DecideResponse, sent: string) => HTMLElement} */
function stage({ name, status }, response, sent) {
  const hasFailed = status === "failed" || status === "shadowed";
  return el(
    "li",
    { class: status, "data-stage": name },
    el("span", { class: "mark", role: "img", "aria-label": status }, MARKS[status]),
    el("h2", {}, name === "cast" ? "views" : name),
    el(
      "div",
      {},
      hasFailed && !response.errors.length && el("p", {}, prose(response.detail ?? `Enforcement would say ${response.reason}.`)),
      hasFailed && violations(response.errors),
      ...(status === "skipped" ? [el("p", { class: "muted" }, response.outcome === "routed" ? "Left out in shadow mode." : "Not reached.")] : findings(name, hasFailed, response, sent)),
    ),
  );
}

/** @type {(stage: string, hasFailed: boolean, response: DecideResponse, sent: string) => Child[]} */
function findings(stage, hasFailed, response, sent) {
  const missed = (/** @type {boolean} */ byCast) =>
    response.undelivered
      .filter(({ reason }) => (reason === "no_route") !== byCast)
      .map(({ route, reason, detail }) => el("p", { class: "line" }, el("strong", {}, route), pill(reason, "bad"), prose(detail)));
  switch (stage) {
    case "identify":
      return [response.type && el("p", {}, identifier(response.type))];
    case "authorize":
      return response.explanation ? rules(response.explanation) : [];
    case "validate":
      return [!hasFailed && el("p", {}, "Fits every type of its chain.")];
    case "route":
      return [...response.deliveries.map(destination), ...missed(false)];
    default: {
      const changed = response.deliveries.filter((delivery) => delivery.cast || delivery.masked || delivery.view);
      const all = [...changed.map((delivery) => readersView(delivery, response.type ?? "", sent)), ...missed(true)];
      return all.length || hasFailed ? all : [el("p", {}, "None: the bytes out are the bytes in.")];
    }
  }
}

/** @param {Explanation} explanation */
function rules({ rule, candidates }) {
  const { length } = candidates;
  const summary = el("summary", {}, `${length} ${rule ? "other " : ""}${length === 1 ? "rule" : "rules"} considered`);
  return [rule && ruleDetails(rule), length > 0 && el("details", rule ? {} : { open: "" }, summary, ...candidates.map(ruleDetails))];
}

/** @param {Rule} rule */
function ruleDetails({ id, effect, match, predicates, file, line, why }) {
  const place = el("small", { class: "muted", title: file }, `${file.split("/").pop()}:${line}`);
  return el(
    "div",
    { class: "rule" },
    el("p", { class: "line" }, pill(effect, effect === "allow" ? "good" : "bad"), el("strong", {}, id), place),
    el("code", { class: "muted" }, [match, ...predicates].join("\nwhere ")),
    el("p", {}, prose(why)),
  );
}

/** @param {Delivery} delivery */
function destination({ route, sink, topic, key }) {
  const note = `on ${sink}${key === null ? "" : `, key ${key}`}`;
  return el("p", { class: "line" }, el("strong", {}, route), "→", el("code", {}, topic), el("span", { class: "muted" }, note));
}

/** @type {(delivery: Delivery, from: string, sent: string) => HTMLElement} */
function readersView({ route, type, cast, masked, view, body }, from, sent) {
  const title = el(
    "p",
    { class: "line" },
    el("strong", {}, route),
    cast && pill(`${version(from)} → ${version(type)}`, "info"),
    masked && pill("masked", "warn"),
    view?.reader && el("span", { class: "muted" }, `for ${view.reader}`),
  );
  const causes = [
    ...(view?.cast_by === "accepts" ? ["The version is the one that its reader `accepts`."] : []),
    ...(view?.masks ?? []).map((mask) => `\`${mask.path}\`: ${maskName(mask.with)}, by the rule \`${mask.rule}\`.`),
    ...(view?.key ? [`The key: ${maskName(view.key)}.`] : []),
    ...(view?.headers ?? []).map((limit) => `Headers, by the ${limit}.`),
    ...(masked && !view ? ["Only an administrator sees a masked view."] : []),
  ];
  return el("div", {}, title, ...causes.map((cause) => el("p", {}, prose(cause))), body && difference(sent, body));
}

/** @param {Mask} mask */
function maskName(mask) {
  return typeof mask === "string" ? mask : `keep_last ${mask.keep_last}`;
}

form.addEventListener("submit", (submit) => {
  submit.preventDefault();
  decide();
});
form.addEventListener("keydown", (key) => {
  if (key.key === "Enter" && (key.ctrlKey || key.metaKey)) form.requestSubmit();
});
