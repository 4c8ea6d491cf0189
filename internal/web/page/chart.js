// People over time: those who came in above the axis, those who went out below it.

import { byId, count, fill, plural, shape } from "./text.js";

const hour = 3600e3;
// By the span in hours, how many of the agent's steps make one bar.
const stepsPerBar = { 1: 1, 12: 3, 48: 12 };

const hourAndMinute = (time) => new Date(time).toLocaleTimeString("en-GB", { hour: "2-digit", minute: "2-digit" });

// local is milliseconds on the browser's wall clock, on which bars and ticks are round.
const local = (time) => time - new Date(time).getTimezoneOffset() * 60e3;

function gather(traffic, now, hours) {
  const span = traffic.step_s * 1000 * stepsPerBar[hours];
  const start = now - (local(now) % span) + span - hours * hour;
  const bars = Array.from({ length: (hours * hour) / span }, (_, i) => ({ start: start + i * span, in: 0, out: 0 }));
  for (const step of traffic.steps) {
    const bar = bars[Math.floor((Date.parse(step.start) - start) / span)];
    if (!bar) continue;
    bar.in += step.in;
    bar.out += step.out;
  }
  return { bars, span };
}

function roundUp(n) {
  const unit = 10 ** Math.floor(Math.log10(n));
  return Math.ceil(n / unit) * unit;
}

// showChart draws the last hours in detail.
export function showChart(traffic, now, hours) {
  const { bars, span } = gather(traffic, now, hours);
  draw(plural(hours, "hour"), bars, (pitch) => {
    const tick = [0.25, 0.5, 1, 2, 3, 6, 12, 24].map((h) => h * hour).find((t) => (t / span) * pitch >= 70) ?? 24 * hour;
    return (bar) => local(bar.start) % tick === 0 && hourAndMinute(bar.start);
  }, (bar) => `${hourAndMinute(bar.start)} to ${hourAndMinute(bar.start + span)}`);
}

// showVisitors draws steps that the agent has added up. Their times are in its zone, and are shown as they stand.
export function showVisitors(steps, by) {
  const name = (bar) => (by === "hour" ? bar.start.slice(5, 16).replace("T", " ") : bar.start.slice(0, 10));
  draw(plural(steps.length, by), steps, (pitch) => (bar, i) => i % Math.ceil(100 / pitch) === 0 && name(bar), name);
}

// labels takes the room that a bar has, and returns a function that gives some of the bars a label.
function draw(period, bars, labels, name) {
  const chart = byId("chart");
  const [left, middle, reach] = [36, 68, 60];
  const width = chart.getBoundingClientRect().width;
  const pitch = Math.max(1, (width - left) / bars.length);
  const thickness = Math.min(40, pitch * 0.76);
  const top = roundUp(Math.max(4, ...bars.flatMap((b) => [b.in, b.out])));
  const label = labels(pitch);

  const parts = [-1, 0, 1].flatMap((side) => {
    const y = middle + side * reach;
    return [shape("line", { x1: left, x2: width, y1: y, y2: y }), shape("text", { x: left - 6, y: y + 4, "text-anchor": "end" }, count(side ? top : 0))];
  });
  bars.forEach((bar, i) => {
    const x = left + i * pitch;
    if (label(bar, i) && x < width - 36) {
      parts.push(shape("text", { x, y: 146, "text-anchor": "middle" }, label(bar, i)));
    }
    for (const way of ["in", "out"].filter((w) => bar[w] > 0)) {
      const height = Math.max(1, (bar[way] / top) * (reach - 1));
      const y = way === "in" ? middle - 1 - height : middle + 1;
      const hint = shape("title", {}, `${name(bar)}: ${count(bar[way])} ${way}`);
      parts.push(shape("rect", { class: way, x: x + (pitch - thickness) / 2, y, width: thickness, height, rx: 2 }, hint));
    }
  });
  fill(chart, ...parts);

  const total = (way) => count(bars.reduce((sum, bar) => sum + bar[way], 0));
  byId("people-in").textContent = total("in");
  byId("people-out").textContent = total("out");
  chart.setAttribute("aria-label", `${total("in")} people in and ${total("out")} out in the last ${period}`);
}
