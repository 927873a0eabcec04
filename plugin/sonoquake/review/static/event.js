// The chosen event: its numbers, the keys that decide on it, its traces and the model's reasons.

import { $, chip, clock, eventLink, fixed, isLive, loader, make, on, setOptions, setPlots, state } from "./common.js";
import { decide, setPick, undo } from "./decisions.js";
import { advance, choose, chosenId } from "./list.js";
import { Traces } from "./traces.js";

const RETRY_MS = 10000;
const RECENT_S = 900;

let shown = null;
let channel = "";
let model;
let incomplete = false;

export const traces = new Traces($("#traces canvas"), $("#pointer"), {
  async pick(seedId, phase, time) {
    if (traces.eventId !== chosenId()) return;
    if (!(await setPick(chosenId(), seedId, phase, time))) traces.setEvent(shown);
  },
  station(seedId) {
    channel = seedId;
    loadReasons({ id: chosenId(), channel }, true);
  },
});

const loadEvent = loader("event", (event) => {
  if (event.id !== chosenId()) return;
  const before = shown;
  shown = event;
  draw();
  traces.setEvent(event);
  const picksOf = (one) => JSON.stringify(one.picks.map((pick) => pick.time));
  if (before?.id === event.id && picksOf(before) !== picksOf(event)) loadPlots(false);
}, $("#heading"));

const loadTraces = loader("traces", (answer, { id }) => {
  const missing = !answer.rows.length;
  $("#traces canvas").hidden = $("#tools").hidden = missing;
  const soon = isLive() ? " A new event's waveforms reach the archive within a few minutes." : "";
  const words = `There are no waveforms of this event.${soon} To read them elsewhere, start the page with --waveforms.`;
  incomplete = answer.rows.every((row) => row.start + row.samples.length / row.rate_hz < answer.reach[1] - 1);
  Object.assign($("#traces .empty"), { hidden: !missing, textContent: words });
  traces.setData(id, answer);
}, $("#traces"));

const loadReasons = loader("reasons", (answer) => {
  setPlots($("#plots"), answer.plots);
  setPlots($("#model"), answer.details);
  traces.setStation(answer.seed_id);
}, $("#plots"));

function refreshTraces(fade = false) {
  if (chosenId()) loadTraces({ id: chosenId(), band: $("#band").value, three: $("#three").checked }, fade);
}

function loadPlots(fade) {
  refreshTraces(fade);
  loadReasons({ id: chosenId(), channel }, fade);
}

function draw() {
  const event = shown;
  const sure = event.status === "automatic" ? fixed(event.probability, 2) : "";
  $("#heading").replaceChildren(
    make("h2", {}, clock(event.time, 2)),
    make("h2", { id: "label" }, event.label ? [chip(event.label), sure] : ""),
    make("span", { id: "status", className: `badge ${event.status}` }, event.status),
    make("span", { className: "quiet" }, event.automatic && `The program said ${event.automatic}.`),
    make("span", {}, event.merged_into && make("a", { href: eventLink(event.merged_into) }, "Open the event that it is now part of")),
  );
  $("#facts").replaceChildren(...event.facts.map(([name, value]) => make("span", {}, make("i", {}, name), ` ${value}`)));
  const items = (lines, otherwise) => (lines.length ? lines : [otherwise]).map((line) => make("li", {}, line));
  $("#reasoning").replaceChildren(...items(event.reasoning, "It gave no reasons."));
  $("#history").replaceChildren(...items(event.history, "None yet."));
  $("#id").textContent = `ID ${event.id}`;
  drawActions();
}

function drawActions() {
  const probabilities = new Map(shown.probabilities);
  const button = (key, onclick, words, className = "") => make("button", { onclick, className }, key && make("kbd", {}, key), words);
  const classes = state.classes.slice(0, 9).map((label, index) => {
    const words = [chip(label), probabilities.size > 1 && make("small", {}, fixed(probabilities.get(label), 2))];
    return button(`${index + 1}`, () => relabel(label), words, label === shown.label ? "current" : "");
  });
  $("#actions").replaceChildren(...classes, button("n", askForClass, classes.length ? "Other" : "Name its class"));
}

// Nothing is decided on an event that is not yet on the screen.
async function settle(action, label, verb, event = shown) {
  if (event?.id !== chosenId()) return;
  const sent = decide([event.id], action, label, `${verb} ${clock(event.time).slice(11)}${label ? ` as ${label}` : ""}.`);
  advance();
  if (!(await sent)) choose(event.id);
}

export const confirm = () => settle("confirm", shown?.label, "Confirmed");
export const reject = () => settle("reject", "", "Rejected");
export const relabel = (label) => label && settle("relabel", label, "Classed");

export function askForClass() {
  $("#naming input").value = "";
  if (shown) $("#naming").showModal();
}

export function nextBand() {
  $("#band").selectedIndex = ($("#band").selectedIndex + 1) % $("#band").length;
  refreshTraces();
}

export const toggleHorizontals = () => $("#three").click();

for (const [id, action] of Object.entries({ confirm, reject, undo })) {
  $(`#${id}`).onclick = (event) => {
    event.currentTarget.blur();
    action();
  };
}
$("#naming form").addEventListener("submit", () => relabel($("#naming input").value.trim()));
$("#tools").addEventListener("change", (event) => {
  event.target.blur();
  refreshTraces();
});

on("chosen", (id) => {
  $("#event").hidden = id === null;
  if (id === null) return;
  channel = "";
  $("#model").replaceChildren();
  loadEvent({ id }, true);
  loadPlots(true);
});
setInterval(() => {
  const isRecent = shown && Date.now() / 1000 - state.lag_s - shown.time < RECENT_S;
  if (incomplete && isLive() && isRecent && !$("#events").hidden && chosenId()) loadPlots(false);
}, RETRY_MS);
on("changed", () => chosenId() && loadEvent({ id: chosenId() }));
on("state", () => {
  setOptions($("#band"), state.bands.map((band) => [band, band]));
  if (model !== state.model && shown && chosenId()) {
    drawActions();
    loadReasons({ id: chosenId(), channel });
  }
  model = state.model;
});
