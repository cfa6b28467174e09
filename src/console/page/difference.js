// Lays out JSON and marks what a cast changed. It works on the text, as parsing would round big numbers.

import { el } from "./dom.js";

const MAX_COMPARISONS = 1_000_000;
const MAX_LINES = 5000;

/**
 * @param {string} json
 * @returns {string[]} A member or an item a line.
 */
export function layOut(json) {
  const lines = [];
  let line = "";
  let depth = 0;
  for (const [token] of json.matchAll(/"(?:[^"\\]|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s"{}[\],:]+/g)) {
    if (token === "}" || token === "]") {
      lines.push(line);
      depth = Math.max(0, depth - 1);
      line = "  ".repeat(depth);
    }
    line += token === ":" ? ": " : token;
    if (token === "{" || token === "[") depth += 1;
    if (token === "{" || token === "[" || token === ",") {
      lines.push(line);
      line = "  ".repeat(depth);
    }
  }
  return [...lines, line];
}

/**
 * Aligns two texts by their longest common subsequence of lines.
 * @type {(before: string[], after: string[]) => ["span" | "del" | "ins", string][]}
 */
function align(before, after) {
  if (before.length * after.length > MAX_COMPARISONS) return after.map((line) => ["span", line]);
  const bare = (/** @type {string} */ line) => line.replace(/,$/, "");
  const [left, right] = [before.map(bare), after.map(bare)];
  const width = right.length + 1;
  const table = new Uint16Array((left.length + 1) * width);
  /** @type {(i: number, j: number) => number} */
  const common = (i, j) => table[i * width + j] ?? 0;
  for (let i = left.length - 1; i >= 0; i--) {
    for (let j = right.length - 1; j >= 0; j--) {
      table[i * width + j] = left[i] === right[j] ? common(i + 1, j + 1) + 1 : Math.max(common(i + 1, j), common(i, j + 1));
    }
  }
  /** @type {ReturnType<typeof align>} */
  const lines = [];
  for (let i = 0, j = 0; i < left.length || j < right.length; ) {
    if (left[i] === right[j]) {
      lines.push(["span", after[j++] ?? ""]);
      i++;
    } else if (i < left.length && common(i + 1, j) >= common(i, j + 1)) {
      lines.push(["del", before[i++] ?? ""]);
    } else {
      lines.push(["ins", after[j++] ?? ""]);
    }
  }
  return lines;
}

/** @type {(before: string, after: string) => HTMLElement} */
export function difference(before, after) {
  const lines = align(layOut(before), layOut(after));
  const shown = lines.slice(0, MAX_LINES).map(([tag, line]) => el(tag, {}, line));
  const rest = lines.length > MAX_LINES && el("span", {}, `… ${lines.length - MAX_LINES} more lines`);
  return el("pre", { class: "difference", tabindex: 0 }, ...shown, rest);
}
