// Draws the last minute's rates.

import { fill, number, svg } from "./dom.js";

/** @typedef {{time: number, routed: number, rejected: number}} Point */

export const WINDOW_SECONDS = 60;
const MARGIN = { left: 44, right: 6, top: 8, bottom: 22 };

/**
 * The least round number, with a round half, that is no less than `value`.
 * @param {number} value
 */
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/**
 * @param {HTMLElement} frame
 * @param {Point[]} points Oldest first, with times in seconds.
 */
export function drawChart(frame, points) {
  const { clientWidth: width, clientHeight: height } = frame;
  if (!width) return;
  const now = points.at(-1)?.time ?? 0;
  const top = ceiling(1.1 * Math.max(...points.flatMap((point) => [point.routed, point.rejected]), 0));
  const x = (/** @type {number} */ age) => width - MARGIN.right - (age / WINDOW_SECONDS) * (width - MARGIN.left - MARGIN.right);
  const y = (/** @type {number} */ rate) => height - MARGIN.bottom - (rate / top) * (height - MARGIN.top - MARGIN.bottom);

  const grid = [0, top / 2, top].flatMap((rate) => [
    svg("line", { x1: MARGIN.left, x2: x(0), y1: y(rate), y2: y(rate) }),
    svg("text", { x: MARGIN.left - 8, y: y(rate) + 4, "text-anchor": "end" }, number(rate)),
  ]);
  const times = [
    svg("text", { x: x(WINDOW_SECONDS), y: height - 4 }, `${WINDOW_SECONDS} s ago`),
    svg("text", { x: x(0), y: height - 4, "text-anchor": "end" }, "now"),
  ];
  /** @type {(name: "routed" | "rejected", tone: string) => SVGElement} */
  const series = (name, tone) => {
    const line = points.map((point) => `${x(now - point.time)},${y(point[name])}`).join(" ");
    const floor = `${x(0)},${y(0)} ${x(now - (points[0]?.time ?? now))},${y(0)}`;
    return svg("g", { class: tone }, svg("polygon", { points: `${line} ${floor}` }), svg("polyline", { points: line }));
  };
  const label = "Routed and rejected events per second over the last minute";
  const parts = [...grid, ...times, series("routed", "good"), series("rejected", "bad")];
  fill(frame, svg("svg", { width, height, role: "img", "aria-label": label }, ...parts));
}
