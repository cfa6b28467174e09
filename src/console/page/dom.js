// Builds elements. Strings become text nodes, so nothing that a producer wrote is read as markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => child || []));
  return element;
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Record<string, string | number>} attributes
 */
function withAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 */
export function el(tag, attributes, ...children) {
  return fill(withAttributes(document.createElement(tag), attributes), ...children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  return fill(withAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes), ...children);
}

/**
 * An element of index.html.
 * @template {HTMLElement} E
 * @param {string} id
 * @param {new () => E} kind
 */
export function byId(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * @param {string} text
 * @param {"good" | "bad" | "warn" | "info" | "plain"} tone
 */
export function pill(text, tone = "plain") {
  return el("span", { class: `pill ${tone}` }, text);
}

/**
 * Names and values, less those that have no value.
 * @param {[string, Child][]} pairs
 */
export function facts(pairs) {
  const rows = pairs.flatMap(([name, value]) => (value ? [el("dt", {}, name), el("dd", {}, value)] : []));
  return el("dl", { class: "facts" }, ...rows);
}

/**
 * A GTS identifier that wraps between its segments, with the last one stressed.
 * @param {string} id
 */
export function identifier(id) {
  const segments = id.split(/(?<=~)(?=.)/);
  const last = segments.pop();
  return el("code", { class: "id" }, ...segments.map((base) => el("span", { class: "muted" }, base)), el("span", {}, last));
}

/**
 * A message of the gateway, with what it quotes in backticks set as code.
 * @param {string} text
 */
export function prose(text) {
  const parts = text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? el("code", { class: "quoted" }, part) : part));
  return el("span", {}, ...parts);
}

/** @param {string} id */
export function lastSegment(id) {
  return id.replace(/~$/, "").split("~").pop()?.replace(/^gts\./, "") ?? id;
}

/**
 * The version of the last segment, such as `v1.2`.
 * @param {string} id
 */
export function version(id) {
  return /v\d+(\.\d+)?(?=~$)/.exec(id)?.[0] ?? id;
}

/** @param {import("./api.js").Violation[] | undefined} errors */
export function violations(errors) {
  if (!errors?.length) return null;
  const items = errors.map(({ path, message }) => el("li", {}, el("code", {}, path || "/"), " ", prose(message)));
  return el("ul", { class: "violations" }, ...items);
}

/** @param {number} value */
export function number(value) {
  return value.toLocaleString("en", { maximumFractionDigits: value < 100 ? 1 : 0 });
}
