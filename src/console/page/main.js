// The console's frame: navigation, sign-in and polling.

import * as api from "./api.js";
import { byId } from "./dom.js";
import { showOverview } from "./overview.js";
import { openPlayground } from "./playground.js";
import { openTypes } from "./types.js";

const POLL_MS = 1000;

/** @type {Map<string, (parameters: URLSearchParams) => Promise<void>>} */
const PAGES = new Map([
  ["overview", async () => {}],
  ["types", openTypes],
  ["playground", openPlayground],
]);

const signIn = byId("sign-in", HTMLFormElement);
const token = byId("token", HTMLInputElement);
const account = byId("account", HTMLButtonElement);
const errorNotice = byId("error", HTMLElement);
const health = byId("health", HTMLElement);
let isRefused = false;

/** @param {string} chosen A page's name, or `sign-in`. */
function reveal(chosen) {
  signIn.hidden = chosen !== "sign-in";
  for (const name of PAGES.keys()) byId(`${name}-page`, HTMLElement).hidden = name !== chosen;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#${chosen}` ? "page" : null;
  }
}

/** @param {string} why */
function askForToken(why) {
  byId("sign-in-error", HTMLElement).textContent = why;
  if (!signIn.hidden) return;
  reveal("sign-in");
  token.focus();
}

/** @param {unknown} error */
function report(error) {
  if (error instanceof api.AuthError) {
    isRefused = true;
    account.hidden = true;
    showHealth("", "plain");
    askForToken(api.hasToken() || error.status === 403 ? error.message : "");
  } else {
    errorNotice.textContent = api.messageOf(error);
    errorNotice.hidden = false;
  }
}

/**
 * @param {string} text
 * @param {string} tone
 */
function showHealth(text, tone) {
  // Writing the same text again would have a screen reader repeat it.
  if (health.textContent !== text) health.textContent = text;
  health.className = `pill ${tone}`;
}

function navigate() {
  if (isRefused) return;
  const [asked = "", query] = location.hash.slice(1).split("?");
  const name = PAGES.has(asked) ? asked : "overview";
  errorNotice.hidden = true;
  reveal(name);
  PAGES.get(name)?.(new URLSearchParams(query)).catch(report);
}

async function refresh() {
  const overview = await api.overview();
  if (health.textContent === "Unreachable") errorNotice.hidden = true;
  showHealth(overview.health.ready ? "Ready" : "Not ready", overview.health.ready ? "good" : "bad");
  byId("caller", HTMLElement).textContent = overview.caller;
  account.hidden = false;
  showOverview(overview);
}

async function poll() {
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    report(error);
    // Polling on would only fill the audit log. Signing in reloads the page.
    if (error instanceof api.AuthError) return;
    showHealth("Unreachable", "bad");
  }
  setTimeout(poll, POLL_MS);
}

/**
 * Starts afresh, so that nothing shown to one principal stays for the next.
 * @param {string | null} value
 */
function switchToken(value) {
  api.setToken(value);
  location.reload();
}

signIn.addEventListener("submit", (event) => {
  event.preventDefault();
  switchToken(token.value.trim());
});
if (api.hasToken()) account.textContent = "Sign out";
account.addEventListener("click", () => (api.hasToken() ? switchToken(null) : askForToken("")));
addEventListener("hashchange", navigate);
// A click on the page that is already in the address changes no hash, yet must leave the sign-in form.
document.querySelector("nav")?.addEventListener("click", () => signIn.hidden || navigate());
navigate();
poll();
