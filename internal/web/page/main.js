// Asks the agent once a second while the page is in view. Addresses are
// relative, so a reverse proxy may serve the page under any path.

import { showStatus, showVerdict } from "./cards.js";
import { showChart, showVisitors } from "./chart.js";
import { showEvents, showEventsNote } from "./events.js";
import { byId, clock } from "./text.js";

const pollMs = 1000;
const patienceMs = 5000;
const trafficMs = 30000;
const eventRows = 25;

let status, heardAt, traffic, trafficKey, eventsKey;
let hours = 1;
let by, visitors; // a step, and what the agent has added up by it, in place of the last hours
let paused = false;

const ask = (path) => fetch(path, { signal: AbortSignal.timeout(patienceMs) });

async function askJSON(path) {
  const response = await ask(path);
  if (!response.ok) throw new Error((await response.text()).slice(0, 200).trim() || response.statusText);
  return response.json();
}

async function whyStalled() {
  const response = await ask("healthz");
  const text = await response.text();
  return response.status === 503 ? text.trim() : "";
}

function drawChart() {
  if (byId("people").hidden) return;
  if (!by) showChart(traffic, Date.parse(status.time), hours);
  else if (visitors?.by === by) showVisitors(visitors.steps, by);
}

async function refreshPeople() {
  const readers = Object.values(status.readers ?? {});
  const key = [by, Math.floor(Date.now() / trafficMs), ...readers.flatMap((r) => [r.people_in, r.people_out])].join();
  if (key !== trafficKey) [traffic, visitors, trafficKey] = [await askJSON("api/traffic"), by && (await askJSON(`api/visitors?by=${by}`)), key];
  byId("people").hidden = !traffic.steps.length && !readers.some((r) => r.protocol === "gate");
  drawChart();
}

async function refreshEvents() {
  if (paused || eventsKey === status.buffer.last_seq) return;
  try {
    const events = await askJSON(`api/events?limit=${eventRows}`);
    if (paused) return;
    showEvents(events);
    eventsKey = status.buffer.last_seq;
  } catch (error) {
    // A failing disk must not hide the status, which says so.
    showEventsNote(`Cannot list the events: ${error.message}`);
  }
}

function showLost() {
  if (!byId("lost").hidden) return;
  const stale = heardAt ? `What you see is from ${clock(heardAt)}. ` : "";
  Object.assign(byId("lost"), { hidden: false, textContent: `Lost contact with the agent. ${stale}Trying again…` });
  document.body.classList.add("lost");
  showVerdict("bad", "No contact");
  eventsKey = trafficKey = undefined;
}

async function refresh() {
  try {
    const [answer, stalled] = await Promise.all([askJSON("api/status"), whyStalled()]);
    [status, heardAt] = [answer, Date.now()];
    showStatus(status, stalled);
    byId("lost").hidden = true;
    document.body.classList.remove("lost");
    document.querySelector("main").hidden = false;
    await Promise.all([refreshPeople(), refreshEvents()]);
  } catch (error) {
    console.warn(error);
    showLost();
  }
}

byId("pause").addEventListener("click", () => {
  paused = !paused;
  byId("pause").setAttribute("aria-pressed", paused);
});
for (const button of byId("spans").children) {
  button.addEventListener("click", () => {
    [hours, by] = [Number(button.dataset.hours), button.dataset.by];
    for (const other of byId("spans").children) other.setAttribute("aria-pressed", other === button);
    refreshPeople().catch(console.warn);
  });
}
addEventListener("resize", drawChart);

for (;;) {
  if (!document.hidden || !status) await refresh();
  await new Promise((resolve) => setTimeout(resolve, pollMs));
}
