// The devices: a card for each if they are few, and otherwise a line for each, which opens into its card.

import { age, bars, byName, details, figures, history, pill, radio, title, tones } from "./parts.js";
import { byId, count, el, fill, joined, plural } from "./text.js";

const mostCards = 8;
const mostNamed = 3;
const urgency = { offline: 0, fault: 1, online: 2 };

const opened = new Set();
let latest;

// deviceProblems gives one line for a kind of trouble that many devices have.
export function deviceProblems(status) {
  return [["offline", "is offline", "are offline"], ["fault", "has a fault", "have a fault"]].flatMap(([state, one, several]) => {
    const names = byName(status.readers).filter(([, r]) => r.state === state).map(([name]) => name);
    if (names.length <= mostNamed) return names.map((name) => [tones[state], `${name} ${one}.`]);
    return [[tones[state], `${names.slice(0, mostNamed).join(", ")} and ${count(names.length - mostNamed)} more ${several}.`]];
  });
}

function watchLink(name) {
  const link = el("a", "watch", "Watch");
  link.href = `watch.html?reader=${encodeURIComponent(name)}`;
  return link;
}

function card(status, name, r) {
  const countsPeople = r.protocol === "gate" || r.people_in || r.people_out;
  const noise = joined(r.bad_frames && plural(r.bad_frames, "bad frame"), r.bad_bytes && plural(r.bad_bytes, "bad byte"));
  return el("section", `card ${tones[r.state]}`,
    title(name, el("span", "", watchLink(name), " ", pill(tones[r.state], r.state))),
    r.state !== "online" && r.reason && el("p", "error", r.reason),
    figures(["reads", count(r.reads)], ["events", count(r.events)], r.alarms && ["alarms", count(r.alarms)]),
    countsPeople && bars([["People in", r.people_in ?? 0], ["People out", r.people_out ?? 0]]),
    bars(byName(r.antennas).map(([antenna, n]) => [`Antenna ${antenna}`, n])),
    details(
      joined(history(status, r), r.state !== "offline" && !r.reading && "not reading", r.last_read && `last read ${age(status, r.last_read)} ago`),
      radio(r),
      joined(r.filtered && `${count(r.filtered)} filtered`, noise),
      r.last_error && r.last_error !== r.reason && `Last error: ${r.last_error}`,
      joined(r.protocol, r.dialect, r.link),
      joined(r.model, r.firmware && `firmware ${r.firmware}`),
      r.serial_number && `serial ${r.serial_number}`));
}

function line(status, name, r) {
  const activity = r.state !== "online" ? r.reason : !r.reading ? "not reading" : r.last_read ? `last read ${age(status, r.last_read)} ago` : "no read yet";
  const button = el("button", "", el("b", "", name), pill(tones[r.state], r.state), el("span", "", activity), el("span", "", radio(r)), el("span", "", plural(r.reads, "read")));
  button.dataset.name = name;
  button.setAttribute("aria-expanded", opened.has(name));
  return el("div", "line", button, opened.has(name) && card(status, name, r));
}

export function showDevices(status) {
  latest = status;
  const all = byName(status.readers);
  const many = all.length > mostCards;
  byId("finder").hidden = !many;
  byId("devices").className = many ? "lines" : "grid";
  if (!many) return fill(byId("devices"), ...all.map(([name, r]) => card(status, name, r)));

  const inState = (state) => all.filter(([, r]) => r.state === state).length;
  byId("tally").textContent = joined(...Object.keys(urgency).map((state) => inState(state) > 0 && `${count(inState(state))} ${state}`));
  const wanted = byId("find").value.trim().toLowerCase();
  const found = all.filter(([name, r]) => [name, r.state, r.protocol, r.link, r.model, r.radio?.region].join(" ").toLowerCase().includes(wanted));
  found.sort(([, a], [, b]) => urgency[a.state] - urgency[b.state]);
  fill(byId("devices"), ...found.map(([name, r]) => line(status, name, r)), !found.length && el("p", "line quiet", "No device matches."));
}

byId("find").addEventListener("input", () => showDevices(latest));
byId("devices").addEventListener("click", (click) => {
  const name = click.target.closest("button")?.dataset.name;
  if (name === undefined) return;
  if (!opened.delete(name)) opened.add(name);
  showDevices(latest);
  [...byId("devices").querySelectorAll("button")].find((button) => button.dataset.name === name).focus();
});
