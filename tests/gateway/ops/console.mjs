// Drives the console in Chromium, by keyboard wherever a user could.
// Usage: node console.mjs, with the settings below in the environment.

import assert from "node:assert/strict";
import { createRequire } from "node:module";

const { NODE_TOOLS, CHROMIUM, CONSOLE_URL, MARKUP, SCREENSHOTS } = process.env;
const { chromium } = createRequire(`${NODE_TOOLS}/`)("playwright-core");

const PLACED = "gts.x.core.events.type.v1~abc.shop.orders.placed";

const browser = await chromium.launch({ executablePath: CHROMIUM, args: ["--disable-quic"] });
const page = await browser.newPage({ viewport: { width: 1360, height: 860 } });
page.setDefaultTimeout(60_000);

const problems = [];
page.on("pageerror", (error) => problems.push(`error: ${error}`));
page.on("dialog", (dialog) => problems.push(`dialog: ${dialog.message()}`));
page.on("request", (request) => request.url().startsWith(CONSOLE_URL) || problems.push(`request: ${request.url()}`));
page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && problems.push(message.text()));

const see = (selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor();
const texts = (selector) => page.locator(selector).allTextContents();

async function tabTo(selector) {
  const target = page.locator(selector).first();
  await target.waitFor();
  for (let presses = 0; presses < 100; presses++) {
    if (await target.evaluate((element) => element === document.activeElement)) return;
    await page.keyboard.press("Tab");
  }
  assert.fail(`Tab never reaches ${selector}`);
}

async function press(selector) {
  await tabTo(selector);
  await page.keyboard.press("Enter");
}

async function typeInto(selector, text) {
  await tabTo(selector);
  await page.keyboard.press("Control+A");
  await page.keyboard.insertText(text);
}

async function signIn(token) {
  await typeInto("#token", token);
  await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
}

async function decide(event, outcome) {
  await typeInto("#event", event);
  // The last verdict may hold the awaited text too.
  await page.locator("#result").evaluate((result) => result.replaceChildren());
  await page.keyboard.press("Control+Enter");
  await see("#result", outcome);
  return page.locator(".stages > li").evaluateAll((stages) => stages.map((stage) => stage.className).join(" "));
}

/** Asserts that no markup took effect and nothing overflows, and keeps a picture. */
async function assertPageAndScreenshot(name) {
  assert.equal(await page.locator("main img, main script, main marquee").count(), 0, name);
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} overflows`);
  await page.screenshot({ path: `${SCREENSHOTS}/${name}.png`, fullPage: true });
}

try {
  await page.goto(CONSOLE_URL);
  await signIn("wrong-token");
  await see("#sign-in-error", /\w/);
  await assertPageAndScreenshot("sign-in");
  await signIn("operator-token");
  await see("#health", "Ready");

  await see("#reasons", "schema_violation");
  await see("#transports", "web");
  await press(".rejection:has-text('invalid_id') summary");
  await see(".rejection[open] dd", MARKUP);
  await press(".rejection:has-text('schema_violation') summary");
  await see(".rejection[open] .violations", "/cents");
  await assertPageAndScreenshot("overview");

  await press("nav a[href='#types']");
  await see("#tree ul ul", "abc.shop.orders.placed");
  await see("#type", MARKUP);
  await see("#type table", "channel");
  await assertPageAndScreenshot("types");
  await tabTo("#tree a[aria-current]");
  await page.keyboard.press("Home");
  await see("#type .id", /^gts\.x\.core\.events\.type\.v1~$/);
  await page.keyboard.press("ArrowDown");
  await see("#type", "Changes from v1.0");
  await press("#type button");
  await see("#principal", "abc-app");
  await tabTo("#principal");
  await page.keyboard.type("abc-app");
  await page.keyboard.press("Control+Enter");
  await see(".banner", "Routed");

  const order = (rest) => `{"type": "${PLACED}.v1.1~", "note": ${JSON.stringify(MARKUP)}, ${rest}}`;
  assert.equal(await decide(order('"cents": 9007199254740993, "channel": "app"'), "9007199254740993"), "passed passed passed passed passed");
  await see("[data-stage=authorize]", /abc-emits.*policies\.yaml:\d+/);
  await see(".difference span", JSON.stringify(MARKUP));
  assert.deepEqual(await texts(".difference del"), [`  "type": "${PLACED}.v1.1~",`, '  "channel": "app"']);
  assert.deepEqual(await texts(".difference ins"), [`  "type": "${PLACED}.v1.0~",`]);
  await assertPageAndScreenshot("playground-routed");

  assert.equal(await decide(order(`"cents": ${JSON.stringify(MARKUP)}`), "schema_violation"), "passed passed failed skipped skipped");
  await see("[data-stage=validate] .violations", "/cents");
  await assertPageAndScreenshot("playground-invalid");
  assert.equal(await decide(order('"cents": 0'), "no-free-orders"), "passed failed skipped skipped skipped");
  await page.emulateMedia({ colorScheme: "dark" });
  await assertPageAndScreenshot("playground-denied-dark");
  assert.equal(await decide(MARKUP, "malformed"), "failed skipped skipped skipped skipped");

  await page.setViewportSize({ width: 390, height: 800 });
  await press("nav a[href='#overview']");
  await see("#reasons", "denied");
  await assertPageAndScreenshot("overview-narrow");

  // A vendor sees its own types and rejections, and can play only itself.
  await Promise.all([page.waitForEvent("load"), press("#account")]);
  await signIn("xyz-token");
  await see("#rejections", "xyz.crm");
  await press("nav a[href='#types']");
  await see("#tree", "xyz.crm");
  await press("nav a[href='#playground']");
  await see("#principal", "xyz-app");
  assert.doesNotMatch(await page.locator("body").textContent(), /abc/);

  assert.deepEqual(problems, []);
} catch (error) {
  await page.screenshot({ path: `${SCREENSHOTS}/failure.png`, fullPage: true });
  console.error(problems);
  throw error;
} finally {
  await browser.close();
}
