// The latest events, newest first.

import { byId, clock, count, el, fill, joined, plural } from "./text.js";

const signal = (e) => (e.rssi_dbm !== undefined ? `${e.rssi_dbm} dBm` : e.rssi_raw !== undefined && `RSSI ${e.rssi_raw}`);

// By type: the tag that an event is about, and the rest in words.
const wording = {
  tag: (e) => [e.epc, joined(e.epc_text && `"${e.epc_text}"`, e.antenna && `antenna ${e.antenna}`, signal(e), e.zone !== e.reader && e.zone, e.gtin && `GTIN ${e.gtin}`, e.cached && "cached")],
  tag_moved: (e) => [e.epc, `${e.from} → ${e.to}`],
  tag_left: (e) => [e.epc, `left ${e.zone} after ${plural(e.reads, "read")}`],
  passage: (e) => ["", joined(e.direction && `one person ${e.direction}`, e.missed && `${count(e.missed)} missed`, e.counters_reset && "counters reset")],
  carried: (e) => [e.epcs[0], joined(e.epcs.length > 1 && `and ${count(e.epcs.length - 1)} more`, `taken ${e.direction}`)],
  alarm: (e) => [e.epc, "anti-theft alarm"],
  input: (e) => ["", `port ${e.port} went ${e.high ? "high" : "low"}`],
  reader: (e) => ["", joined(e.state, e.reason, e.model)],
  counts: (e) => ["", `${e.area}: ${count(e.in)} in, ${count(e.out)} out, ${count(e.occupancy)} inside`],
  rule: (e) => [e.epc, joined(`${e.rule} fired`, e.error?.message)],
  gap: (e) => ["", joined(e.lost === undefined ? "events lost" : `${plural(e.lost, "event")} lost`, e.reason, e.detail)],
};

function row(e) {
  const [epc, words] = wording[e.type]?.(e) ?? [e.epc, ""];
  const tone = e.type === "alarm" || e.type === "gap" || e.state === "offline" ? "bad" : e.state === "fault" ? "warn" : "";
  return el("li", tone,
    el("span", "quiet", clock(e.time)),
    el("span", "", e.reader),
    el("span", "type", e.type),
    el("span", "what", epc && el("code", "", epc), words && el("span", "quiet", words)));
}

export function showEvents(events) {
  showEventsNote(events.length ? "" : "No events yet.");
  fill(byId("events"), ...events.map(row).reverse());
}

export function showEventsNote(text) {
  Object.assign(byId("events-note"), { textContent: text, hidden: !text });
}
