// Calls the gateway, with the caller's token if there is one, and declares the response types.

/**
 * @typedef {{path: string, message: string}} Violation
 * @typedef {{sequence: number, time: string, source: string, reason: string, detail: string, principal?: string,
 *   type?: string, rule?: string, errors?: Violation[], trace_id?: string}} Rejection
 * @typedef {{routed: number, rejected: Record<string, number>, shadowed: number, casts: number, in_flight: number}} Totals
 * @typedef {{name: string, up: boolean, detail?: string}} Transport
 * @typedef {{ready: boolean, sources: Transport[], sinks: Transport[], proxies?: Transport[]}} Health
 * @typedef {{caller: string, uptime: number, health: Health, totals: Totals, rejections: Rejection[]}} Overview
 *
 * @typedef {{id: string, minors: string[], base?: string, base_family?: string}} Family
 * @typedef {{path: string, message: string, backward: boolean, forward: boolean, warning?: string}} Change
 * @typedef {{backward: boolean, forward: boolean, changes: Change[]} | {why: string}} Comparison
 * @typedef {{id: string, format: string, title: ?string, description: ?string, abstract: boolean, events: ?number,
 *   schema: string, example: ?string, previous: ?string, comparison: ?Comparison}} Minor
 *
 * @typedef {{id: string, effect: string, match: string, predicates: string[], file: string, line: number,
 *   why: string}} Rule
 * @typedef {{rule?: Rule, candidates: Rule[]}} Explanation
 * @typedef {string | {keep_last: number}} Mask
 * @typedef {{reader?: string, cast_by?: string, masks?: {path: string, with: Mask, rule: string}[], key?: Mask,
 *   headers?: string[]}} View
 * @typedef {{route: string, sink: string, topic: string, key: ?string, type: string, cast: boolean,
 *   masked: boolean, view: ?View, body: ?string}} Delivery
 * @typedef {{name: string, status: "passed" | "failed" | "shadowed" | "skipped"}} Stage
 * @typedef {{outcome: string, stages: Stage[], type: ?string, reason: ?string, detail: ?string, errors: Violation[],
 *   explanation: ?Explanation, deliveries: Delivery[],
 *   undelivered: {route: string, reason: string, detail: string}[]}} DecideResponse
 */

const TOKEN = "gts-gateway-token";

/** The gateway does not know who is calling, or the caller may not see this. */
export class AuthError extends Error {
  /**
   * @param {string} message
   * @param {number} status
   */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN) !== null;
}

/** @param {string | null} token */
export function setToken(token) {
  if (token) sessionStorage.setItem(TOKEN, token);
  else sessionStorage.removeItem(TOKEN);
}

/**
 * @param {string} path
 * @param {object} [body]
 */
async function call(path, body) {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(`console/${path}`, {
    method: body ? "POST" : "GET",
    headers: { ...(body && { "content-type": "application/json" }), ...(token && { authorization: `Bearer ${token}` }) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(30_000),
  }).catch(() => {
    throw new Error("The gateway does not answer.");
  });
  if (response.ok) return response.json();
  const problem = await response.json().catch(() => ({}));
  const message = problem.detail ?? `The gateway answered ${response.status} ${response.statusText}.`;
  throw [401, 403].includes(response.status) ? new AuthError(message, response.status) : new Error(message);
}

/** @type {() => Promise<Overview>} */
export const overview = () => call("overview");

/** @type {() => Promise<Family[]>} */
export const families = () => call("types");

/**
 * The type to start from: one with several minors has changes and casts to show.
 * @param {Family[]} all
 */
export function defaultFamily(all) {
  return all.find(({ minors }) => minors.length > 1) ?? all.at(-1);
}

/** @type {(id: string) => Promise<Minor[]>} */
export const minors = (id) => call(`minors?${new URLSearchParams({ id })}`);

/** @type {() => Promise<string[]>} */
export const principals = () => call("principals");

/** @type {(principal: string, event: string, headers: string[][]) => Promise<DecideResponse>} */
export const decide = (principal, event, headers) => call("decide", { principal, event, headers });

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}
