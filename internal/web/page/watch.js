// One reader's tags and their signal, live. The agent gathers them only while this page is in view.

import { radio, tones } from "./parts.js";
import { showPlot, spanMs } from "./plot.js";
import { byId, count, el, fill, joined, plural } from "./text.js";

const mostSeries = 6;
const mostRows = 100;
const patienceMs = 5000;

const reader = new URLSearchParams(location.search).get("reader") ?? "";
const rows = new Map(); // by tag and antenna
let now = 0; // milliseconds of samples so far
let omitted = 0;
let chosen; // the tag that is plotted alone

function add(sample) {
  const after = now;
  [now, omitted] = [now + sample.ms, sample.omitted ?? 0];
  for (const seen of sample.tags) {
    const tag = seen.epc ?? seen.tid ?? "";
    const key = `${tag} ${String(seen.antenna ?? 0).padStart(3)}`;
    const row = rows.get(key) ?? { key, tag, antenna: seen.antenna, points: [] };
    Object.assign(row, { seenAt: now, rate: (seen.reads * 1000) / sample.ms, filtered: (seen.filtered ?? 0) / seen.reads });
    if (seen.last !== undefined) {
      Object.assign(row, { last: seen.last, best: Math.max(row.best ?? -Infinity, seen.best), raw: seen.raw });
      row.points.push({ after, time: now, value: seen.last });
    }
    rows.set(key, row);
  }
  for (const [key, row] of rows) {
    row.points = row.points.filter((p) => now - p.time <= spanMs);
    if (now - row.seenAt > spanMs) rows.delete(key);
  }
}

const longGone = (row) => Number(now - row.seenAt >= patienceMs);
const strongestFirst = (a, b) => b.seenAt - a.seenAt || (b.best ?? 0) - (a.best ?? 0);

// plotted lets a row keep its colour for as long as it is read, so that the lines hold still while an antenna is turned.
function plotted(candidates) {
  const held = (row) => Number(row.series !== undefined && !longGone(row));
  const picked = candidates.filter((row) => row.points.length && (!chosen || row.tag === chosen)).sort((a, b) => held(b) - held(a) || strongestFirst(a, b)).slice(0, mostSeries);
  for (const row of rows.values()) if (!picked.includes(row)) row.series = undefined;
  for (const row of picked) row.series ??= [...Array(mostSeries).keys()].find((n) => !picked.some((other) => other.series === n));
  return picked;
}

function tableRow(row) {
  const gone = now - row.seenAt;
  const signal = (value) => (value === undefined ? "–" : `${Number(value.toFixed(1))}${row.raw ? "" : " dBm"}`);
  const remark = gone > 0 ? `gone for ${Math.round(gone / 1000)} s` : row.filtered === 1 ? "filtered" : row.filtered > 0 && "partly filtered";
  const button = el("button", row.series !== undefined && `s${row.series}`, el("code", "", row.tag));
  button.setAttribute("aria-pressed", row.tag === chosen);
  const cells = [row.antenna ?? "–", count(gone > 0 ? 0 : Math.round(row.rate)), signal(row.last), signal(row.best)];
  const tr = el("tr", gone > 0 && "gone", el("td", "", button, remark && el("small", "", remark)), ...cells.map((text) => el("td", "", String(text))));
  tr.dataset.tag = row.tag;
  return tr;
}

function show() {
  const wanted = byId("find").value.replace(/\s/g, "").toUpperCase();
  const found = [...rows.values()].filter((row) => row.tag.includes(wanted));
  if (!found.some((row) => row.tag === chosen)) chosen = undefined;
  const lines = plotted(found);
  showPlot(lines, now);
  byId("plot-title").textContent = lines.some((row) => row.raw) ? "Signal, on the reader's own scale" : "Signal in dBm";

  const inView = found.filter((row) => row.seenAt === now);
  const rate = Math.round(inView.reduce((sum, row) => sum + row.rate, 0));
  byId("totals").textContent = `${plural(new Set(inView.map((row) => row.tag)).size, "tag")}, ${plural(rate, "read")} a second`;
  const shown = new Set([...lines, ...found.sort(strongestFirst)]);
  fill(byId("tags"), ...[...shown].slice(0, mostRows).sort((a, b) => longGone(a) - longGone(b) || (a.key < b.key ? -1 : 1)).map(tableRow));
  byId("note").textContent = joined(
    !found.length && (rows.size ? "No tag matches." : "No tag has been read yet."),
    found.length > mostRows && `${count(found.length - mostRows)} more rows; type a part of an EPC to find one`,
    omitted > 0 && `${plural(omitted, "read")} of further tags left out`);
}

function showState(tone, word, trouble) {
  Object.assign(byId("verdict"), { className: `pill ${tone}`, textContent: word });
  Object.assign(byId("lost"), { hidden: !trouble, textContent: trouble ?? "" });
}

// follow returns when the agent ends the stream, as it does every few minutes, or when the page is out of view.
async function follow() {
  const stop = new AbortController();
  let silence = setTimeout(() => stop.abort(), patienceMs);
  try {
    const response = await fetch(`api/watch?reader=${encodeURIComponent(reader)}`, { signal: stop.signal });
    if (!response.ok) throw new Error((await response.text()).slice(0, 200).trim() || response.statusText);
    const stream = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = "", chunk; !document.hidden && !(chunk = await stream.read()).done; ) {
      clearTimeout(silence);
      silence = setTimeout(() => stop.abort(), patienceMs);
      const messages = (rest + chunk.value).split("\n\n");
      rest = messages.pop();
      for (const sample of messages.map((message) => JSON.parse(message.slice("data: ".length)))) {
        const { state, reading, reason } = sample.reader;
        showState(state === "online" && !reading ? "warn" : tones[state], state === "online" && !reading ? "not reading" : state, reason);
        byId("radio").textContent = radio(sample.reader);
        document.body.classList.remove("lost");
        add(sample);
      }
      show();
    }
  } finally {
    clearTimeout(silence);
    stop.abort();
  }
}

byId("reader").textContent = reader;
document.title = joined(reader, "Watch", "rfid-edge");
byId("find").addEventListener("input", show);
byId("reset").addEventListener("click", () => {
  rows.clear();
  show();
});
byId("tags").addEventListener("click", (click) => {
  const tag = click.target.closest("tr")?.dataset.tag;
  chosen = tag === chosen ? undefined : tag;
  show();
});
addEventListener("resize", show);
show();

for (;;) {
  let pauseMs = document.hidden ? 500 : 50;
  try {
    if (!document.hidden) await follow();
  } catch (error) {
    showState("bad", "No contact", `Cannot watch: ${error.name === "AbortError" ? "the agent does not answer" : error.message}. Trying again…`);
    document.body.classList.add("lost");
    pauseMs = 1000;
  }
  await new Promise((resolve) => setTimeout(resolve, pauseMs));
}
