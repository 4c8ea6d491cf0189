// The status, as a verdict and cards.

import { byId, count, duration, el, fill, joined, plural, size } from "./text.js";

const tones = { online: "good", fault: "warn", offline: "bad" };
const nearlyFull = 0.8;

const pill = (tone, text) => el("span", `pill ${tone}`, text);
const title = (name, badge) => el("div", "title", el("h2", "", name), badge);
const byName = (object) => Object.entries(object ?? {}).sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));

// Ages are by the gateway's clock, which may not agree with the browser's.
const age = (status, time) => duration((Date.parse(status.time) - Date.parse(time)) / 1000);

const history = (status, part) => joined(part.since && `${part.state} for ${age(status, part.since)}`, part.connects > 1 && plural(part.connects, "connect"));

const details = (...lines) => el("div", "details quiet", ...lines.map((line) => line && el("p", "", line)));

function figures(...pairs) {
  return el("dl", "figures", ...pairs.filter(Boolean).map(([label, value]) => el("div", "", el("dt", "", label), el("dd", "", value))));
}

function bar(share) {
  const filled = el("div");
  filled.style.width = share > 0 ? `${Math.min(100, Math.max(1, share * 100)).toFixed(1)}%` : "0";
  return el("div", "bar", filled);
}

function bars(rows) {
  const most = Math.max(1, ...rows.map(([, n]) => n));
  return rows.length > 0 && el("div", "bars", ...rows.flatMap(([label, n]) => [el("span", "quiet", label), bar(n / most), el("span", "", count(n))]));
}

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
    ...byName(status.readers).map(([name, r]) => r.state !== "online" && [tones[r.state], `${name} ${r.state === "fault" ? "has a fault" : "is offline"}.`]),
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

function device(status, name, r) {
  const countsPeople = r.protocol === "gate" || r.people_in || r.people_out;
  const noise = joined(r.bad_frames && plural(r.bad_frames, "bad frame"), r.bad_bytes && plural(r.bad_bytes, "stray byte"));
  return el("section", `card ${tones[r.state]}`,
    title(name, pill(tones[r.state], r.state)),
    r.state !== "online" && r.reason && el("p", "error", r.reason),
    figures(["reads", count(r.reads)], ["events", count(r.events)], r.alarms && ["alarms", count(r.alarms)]),
    countsPeople && bars([["People in", r.people_in ?? 0], ["People out", r.people_out ?? 0]]),
    bars(byName(r.antennas).map(([antenna, n]) => [`Antenna ${antenna}`, n])),
    details(
      joined(history(status, r), r.state !== "offline" && !r.reading && "not reading", r.last_read && `last read ${age(status, r.last_read)} ago`),
      joined(r.filtered && `${count(r.filtered)} filtered`, noise),
      r.last_error && r.last_error !== r.reason && `Last error: ${r.last_error}`,
      joined(r.protocol, r.dialect, r.link),
      joined(r.model, r.firmware && `firmware ${r.firmware}`),
      r.serial_number && `serial ${r.serial_number}`));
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
  fill(byId("devices"), ...byName(status.readers).map(([name, r]) => device(status, name, r)));
}
