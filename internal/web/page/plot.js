// Signal over the last minute, a line for each tag and antenna.

import { byId, fill, shape } from "./text.js";

export const spanMs = 60000;

// showPlot takes rows that have a series number and points, and the watch's time. A line breaks where its tag was not read.
export function showPlot(rows, now) {
  const plot = byId("plot");
  const [left, top, bottom, right] = [34, 8, 168, plot.getBoundingClientRect().width - 4];
  const values = rows.flatMap((row) => row.points.map((p) => p.value));
  const [least, most] = values.length ? [Math.min(...values), Math.max(...values)] : [-75, -45];
  const step = [5, 10, 20, 50].find((s) => (most - least) / s <= 4) ?? 10 ** Math.ceil(Math.log10((most - least) / 4));
  const [low, high] = [(Math.ceil(least / step) - 1) * step, (Math.floor(most / step) + 1) * step];
  const x = (time) => (right - ((now - time) / spanMs) * (right - left)).toFixed(1);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);

  const parts = [];
  for (let value = low; value <= high; value += step) {
    parts.push(shape("line", { x1: left, x2: right, y1: y(value), y2: y(value) }), shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, value));
  }
  for (const [ago, anchor] of [[60, "start"], [30, "middle"], [0, "end"]]) {
    parts.push(shape("text", { x: x(now - ago * 1000), y: 186, "text-anchor": anchor }, ago ? `${ago} s ago` : "now"));
  }
  for (const row of rows) {
    const d = row.points.map((p, i) => `${i > 0 && row.points[i - 1].time === p.after ? "L" : "M"}${x(p.time)} ${y(p.value).toFixed(1)}h0`).join("");
    parts.push(shape("path", { class: `s${row.series}`, d }));
  }
  fill(plot, ...parts);
}
