// The types: an inheritance tree, and for the chosen type what changed between its minors.

import * as api from "./api.js";
import { layOut } from "./difference.js";
import { byId, el, fill, identifier, lastSegment, number, pill, prose, version } from "./dom.js";
import { tryEvent } from "./playground.js";

/** @import { Comparison, Family, Minor } from "./api.js" */

const MAX_NODES = 500;

const tree = byId("tree", HTMLElement);
const filter = byId("type-filter", HTMLInputElement);
const panel = byId("type", HTMLElement);

/** @type {Map<string, Family>} */
let families = new Map();
let chosen = "";

/** @param {URLSearchParams} parameters `id` is the chosen type, less its minor. */
export async function openTypes(parameters) {
  // Moving within the tree keeps it, and with it the focus.
  if (!tree.contains(document.activeElement)) {
    families = new Map((await api.families()).map((family) => [family.id, family]));
    drawTree();
  }
  const family = families.get(parameters.get("id") ?? "") ?? api.defaultFamily([...families.values()]);
  if (!family) {
    fill(panel, el("p", { class: "empty" }, "No type that you may read is registered."));
    return;
  }
  chosen = family.id;
  markChosen();
  const minors = await api.minors(family.id);
  if (chosen === family.id) showFamily(family, minors);
}

function drawTree() {
  const wanted = filter.value.trim().toLowerCase();
  const matches = [...families.values()].filter(({ minors }) => minors.some((id) => id.includes(wanted)));
  const baseOf = (/** @type {Family} */ family) => families.get(family.base_family ?? "");
  /** @type {Map<Family | undefined, Set<Family>>} */
  const derived = new Map();
  for (const match of matches.slice(0, MAX_NODES)) {
    for (let /** @type {Family | undefined} */ family = match; family; family = baseOf(family)) {
      derived.set(baseOf(family), (derived.get(baseOf(family)) ?? new Set()).add(family));
    }
  }
  /** @type {(base: Family | undefined) => HTMLElement | undefined} */
  const branch = (base) => {
    const children = derived.get(base);
    return children && el("ul", {}, ...[...children].map((family) => el("li", {}, node(family, base), branch(family))));
  };
  const more = matches.length - MAX_NODES;
  fill(
    tree,
    branch(undefined) ?? el("p", { class: "empty" }, "No type matches."),
    more > 0 && el("p", { class: "empty" }, `${number(more)} more. Narrow the filter to see them.`),
  );
  byId("type-count", HTMLElement).textContent = `${number(matches.length)} of ${number(families.size)}`;
  markChosen();
}

/** @type {(family: Family, base: Family | undefined) => HTMLElement} */
function node({ id, minors, base }, baseFamily) {
  const onOneOfSeveral = base && (baseFamily?.minors.length ?? 0) > 1;
  return el(
    "a",
    { href: `#types?${new URLSearchParams({ id })}`, "data-id": id, title: id },
    el("code", {}, lastSegment(id).replace(/\.v\d+$/, "")),
    onOneOfSeveral && el("small", { class: "muted" }, `on ${version(base)}`),
    ...minors.slice(-4).map((minor) => pill(version(minor))),
  );
}

/** The tree is one stop for Tab; the arrow keys move within it. */
function markChosen() {
  const links = [...tree.querySelectorAll("a")];
  const current = links.find((link) => link.dataset.id === chosen);
  for (const link of links) {
    link.ariaCurrent = link === current ? "true" : null;
    link.tabIndex = link === (current ?? links[0]) ? 0 : -1;
  }
}

/** @type {(family: Family, newestFirst: Minor[]) => void} */
function showFamily({ id }, newestFirst) {
  const newest = newestFirst[0];
  fill(
    panel,
    el(
      "div",
      { class: "heading" },
      el("h2", { class: "title" }, newest?.title ?? lastSegment(id)),
      newest?.abstract && pill("abstract", "info"),
      newest && pill(newest.format),
    ),
    identifier(id),
    newest?.description && el("p", {}, newest.description),
    ...newestFirst.map(minorSection),
  );
}

/** @param {Minor} minor */
function minorSection({ id, events, schema, example, previous, comparison }) {
  const text = /^\s*\{/.test(schema) ? layOut(schema).join("\n") : schema;
  const attempt = el("button", { type: "button" }, "Try in the playground");
  attempt.addEventListener("click", () => tryEvent(id, example ?? ""));
  return el(
    "section",
    { class: "minor" },
    el(
      "div",
      { class: "heading" },
      el("h3", {}, version(id)),
      events !== null && el("span", { class: "muted" }, `${number(events)} routed since the start`),
      example && attempt,
    ),
    previous && comparison && changes(previous, comparison),
    el("details", comparison ? {} : { open: "" }, el("summary", {}, "Schema"), el("pre", { tabindex: 0 }, text)),
  );
}

/** @type {(from: string, comparison: Comparison) => HTMLElement} */
function changes(from, comparison) {
  if ("why" in comparison) return el("p", { class: "muted" }, `Not compared with ${version(from)}: ${comparison.why}`);
  const { backward, forward, changes } = comparison;
  /** @type {(holds: boolean, direction: string) => HTMLElement} */
  const verdict = (holds, direction) => pill(`${holds ? "" : "not "}${direction} compatible`, holds ? "good" : "warn");
  const rows = changes.map((change) => {
    const breaks = [!change.backward && "backward", !change.forward && "forward"].filter(Boolean).join(", ");
    const what = el("td", {}, prose(change.message), change.warning && el("p", { class: "muted" }, change.warning));
    return el("tr", {}, el("td", {}, el("code", {}, change.path || "/")), what, el("td", {}, breaks || "nothing"));
  });
  const head = el("tr", {}, ...["Where", "Change", "Breaks"].map((name) => el("th", {}, name)));
  return el(
    "div",
    {},
    el("p", { class: "line" }, `${rows.length ? "Changes" : "No changes"} from ${version(from)}`, verdict(backward, "backward"), verdict(forward, "forward")),
    rows.length > 0 && el("table", {}, el("thead", {}, head), el("tbody", {}, ...rows)),
  );
}

filter.addEventListener("input", drawTree);
tree.addEventListener("keydown", (event) => {
  const links = [...tree.querySelectorAll("a")];
  const at = links.findIndex((link) => link === document.activeElement);
  /** @type {Record<string, number>} */
  const moves = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: links.length - 1 };
  const link = links[moves[event.key] ?? -1];
  if (!link) return;
  event.preventDefault();
  link.focus();
  location.replace(link.href);
});
