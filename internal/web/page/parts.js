// The pieces that cards are made of.

import { count, duration, el, joined, plural } from "./text.js";

export const tones = { online: "good", fault: "warn", offline: "bad" };

export const pill = (tone, text) => el("span", `pill ${tone}`, text);
export const title = (name, badge) => el("div", "title", el("h2", "", name), badge);
export const byName = (object) => Object.entries(object ?? {}).sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));

// Ages are by the gateway's clock, which may not agree with the browser's.
export const age = (status, time) => duration((Date.parse(status.time) - Date.parse(time)) / 1000);

export const history = (status, part) => joined(part.since && `${part.state} for ${age(status, part.since)}`, part.connects > 1 && plural(part.connects, "connect"));

export const details = (...lines) => el("div", "details quiet", ...lines.map((line) => line && el("p", "", line)));

export function figures(...pairs) {
  return el("dl", "figures", ...pairs.filter(Boolean).map(([label, value]) => el("div", "", el("dt", "", label), el("dd", "", value))));
}

export function bar(share) {
  const filled = el("div");
  filled.style.width = share > 0 ? `${Math.min(100, Math.max(1, share * 100)).toFixed(1)}%` : "0";
  return el("div", "bar", filled);
}

export function bars(rows) {
  const most = Math.max(1, ...rows.map(([, n]) => n));
  return rows.length > 0 && el("div", "bars", ...rows.flatMap(([label, n]) => [el("span", "quiet", label), bar(n / most), el("span", "", count(n))]));
}

// radio sums up how a device transmits, as in "etsi · 30 dBm · antenna 1 of 4".
export function radio(r) {
  const { region, power_dbm: power = {}, ports, antennas = [] } = r.radio ?? {};
  const used = Object.entries(power).filter(([antenna]) => !antennas.length || antennas.includes(Number(antenna))).map(([, dBm]) => dBm);
  const [low, high] = [Math.min(...used), Math.max(...used)];
  return joined(
    region,
    used.length > 0 && `${low === high ? low : `${low} to ${high}`} dBm`,
    antennas.length > 0 && `antenna${antennas.length > 1 ? "s" : ""} ${antennas.join(",")}${ports ? ` of ${ports}` : ""}`);
}
