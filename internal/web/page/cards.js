// The status, as a verdict and cards.

import { deviceProblems, showDevices } from "./devices.js";
import { bar, bars, byName, details, figures, history, pill, title, tones } from "./parts.js";
import { byId, count, duration, el, fill, joined, plural, size } from "./text.js";

const nearlyFull = 0.8;

export function showVerdict(tone, text) {
  byId("verdict").className = `pill ${tone}`;
  fill(byId("verdict"), new Text(text));
  document.title = joined(tone !== "good" && text, byId("gateway").textContent, "rfid-edge");
}

// uplinks gives the first one, unless it is off, no name.
const uplinks = (status) => [...(status.uplink ? [["", status.uplink]] : []), ...byName(status.uplinks)];

function uplinkProblem([name, u]) {
  const [tone, who] = [u.optional ? "warn" : "bad", name ? `The uplink ${name}` : "The broker"];
  if (u.state !== "online") return [tone, `${who} is offline. Events wait in the buffer.`];
  return u.stalled && [tone, `${who} takes no events. They wait in the buffer.`];
}

function problems(status, stalled) {
  const { buffer } = status;
  return [
    stalled && ["bad", `The agent has stalled: ${stalled}`],
    buffer.error && ["bad", "The buffer cannot be written."],
    buffer.full && ["bad", "The buffer is full, so new reads are not kept."],
    ...uplinks(status).map(uplinkProblem),
    ...deviceProblems(status),
    ...byName(status.rules).map(([name, r]) => r.reason && ["warn", `The rule ${name} cannot fire: ${r.reason}.`]),
    !buffer.full && buffer.fill >= nearlyFull && ["warn", "The buffer is nearly full."],
    buffer.lost > 0 && ["warn", `${plural(buffer.lost, "event")} could not be kept. The gap events say why.`],
    status.clock_unset && ["warn", "The gateway's clock is not set, so event times are wrong."],
    !status.readers && ["warn", "No readers are set. List them in RFID_READERS."],
  ].filter(Boolean);
}

function showProblems(status, stalled) {
  const found = problems(status, stalled);
  const tone = found.some(([t]) => t === "bad") ? "bad" : found.length ? "warn" : "good";
  showVerdict(tone, found.length ? plural(found.length, "problem") : "All working");
  Object.assign(byId("problems"), { hidden: !found.length, className: `notice ${tone}` });
  fill(byId("problems"), ...found.map(([, text]) => el("li", "", text)));
}

function uplink(status, name, u) {
  const works = u.state === "online" && !u.stalled;
  const tone = u.stalled ? "bad" : tones[u.state];
  return el("section", `card ${tone}`,
    title(`Uplink ${name}`.trim(), pill(tone, u.stalled ? "stalled" : u.state)),
    !works && u.last_error && el("p", "error", u.last_error),
    figures(["events delivered", count(u.published)], status.uplinks && ["waiting", count(u.backlog)], status.uplinks && u.lost > 0 && ["lost", count(u.lost)]),
    details(history(status, u), works && u.last_error && `Last error: ${u.last_error}`, joined(u.format, u.broker, u.optional && "not required")));
}

function bufferState(b) {
  if (b.error) return ["bad", "failing"];
  if (b.full) return ["bad", "full"];
  if (b.fill >= nearlyFull) return ["warn", "nearly full"];
  // A few events are always on their way, and the embedded broker syncs only every few seconds.
  return b.backlog > 0 && b.oldest_age_s >= 10 ? ["warn", "holding events"] : ["good", "keeping up"];
}

function showBuffer(b) {
  const [tone, word] = bufferState(b);
  byId("buffer").className = `card ${tone}`;
  fill(byId("buffer"),
    title("Buffer", pill(tone, word)),
    figures(
      ["waiting", count(b.backlog)],
      ["oldest", b.backlog ? duration(b.oldest_age_s) : "–"],
      ["until full", b.full ? "0 s" : b.full_in_s === undefined ? "–" : duration(b.full_in_s)],
      b.lost > 0 && ["lost", count(b.lost)]),
    el("div", "bars", el("span", "quiet", size(b.size_bytes)), bar(b.fill), el("span", "", `${Number((b.fill * 100).toFixed(1))}%`)),
    b.written_per_day_bytes !== undefined && el("p", "quiet", `${size(b.written_per_day_bytes)} written to disk a day`),
    b.error && el("p", "error", b.error));
}

function showZones(zones) {
  const rows = byName(zones);
  byId("zones").hidden = !rows.length;
  const total = rows.reduce((sum, [, n]) => sum + n, 0);
  fill(byId("zones"), title("Present by zone", el("span", "quiet", plural(total, "tag"))), bars(rows));
}

function showRules(rules) {
  const rows = byName(rules);
  byId("rules").hidden = !rows.length;
  fill(byId("rules"), title("Rules", el("span", "quiet", "firings")), bars(rows.map(([name, r]) => [name, r.firings])),
    rows.some(([, r]) => r.failures > 0) && details(...rows.map(([name, r]) => r.failures > 0 && `${name}: ${count(r.failures)} failed, the last with: ${r.last_error}`)));
}

function area(a) {
  return el("section", "card", title(a.area, el("span", "quiet", "today")), figures(["inside", count(a.occupancy)], ["in", count(a.in)], ["out", count(a.out)]));
}

// showStatus takes why the agent has stalled, if it has.
export function showStatus(status, stalled) {
  fill(byId("gateway"), new Text(status.gateway));
  fill(byId("about"), el("span", "", `rfid-edge ${status.version} · `), el("span", "", `up ${duration(status.uptime_s ?? 0)}`));
  showProblems(status, stalled);
  fill(byId("uplink"), ...uplinks(status).map(([name, u]) => uplink(status, name, u)));
  showBuffer(status.buffer);
  showZones(status.zones);
  showRules(status.rules);
  fill(byId("areas"), ...(status.areas ?? []).map(area));
  showDevices(status);
}
