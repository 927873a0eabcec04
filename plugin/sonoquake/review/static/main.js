// Starts the page: its views, its keys, and the poll that brings new events and alerts.

import { $, Refusal, clock, complain, duration, get, isLive, make, on, plural, post, say, state, tell } from "./common.js";
import { undo } from "./decisions.js";
import { askForClass, confirm, nextBand, reject, relabel, toggleHorizontals, traces } from "./event.js";
import { refreshFamilies } from "./families.js";
import { setFilters, startFilters, toggleQueue } from "./filters.js";
import { choose, chosenId, refreshList, step } from "./list.js";
import { refreshOverview, refreshSmallMap } from "./maps.js";
import { refreshHelicorder, refreshNotices, refreshStations } from "./watch.js";

const POLL_MS = 2000;
const WATCH_MS = 30000;

const FILTERED = { events: refreshSmallMap, overview: refreshOverview, families: refreshFamilies };
const WATCHING = { helicorder: refreshHelicorder, stations: refreshStations, notices: refreshNotices };
const VIEWS = { ...FILTERED, ...WATCHING };
let view = null;

function route() {
  const name = location.hash.slice(1);
  const before = view;
  view = Object.hasOwn(VIEWS, name) ? name : "events";
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== view;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${view}` ? "page" : null;
  $("#filters").hidden = view in WATCHING;
  if (name.startsWith("event-")) choose(new URLSearchParams(`id=${name.slice(6)}`).get("id"));
  else if (view === "events" && chosenId()) choose(chosenId());
  if (view !== before) VIEWS[view](true);
}

async function poll() {
  const before = { ...state };
  try {
    Object.assign(state, await get("state"));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    $("#banner").replaceChildren(make("p", {}, error.message));
    $("#banner").dataset.shown = "";
    return false;
  }
  tell("state");
  if (before.revision === null) return true;
  if (state.revision !== before.revision) tell("changed");
  if (state.retraining.count > before.retraining.count) say(state.retraining.text, 600, state.retraining.failed);
  return true;
}

function showState() {
  const { alerts, families, retraining, silent_s: silent, lag_s: lag, ailing } = state;
  const live = isLive();
  const parts = [];
  if (state.replay) parts.push(silent !== null && "Replay · ");
  else if (live) parts.push(`Live, ${duration(Math.max(lag, 0))} behind · `, ailing > 0 && `${plural(ailing, "channel")} ailing · `);
  else if (silent !== null) parts.push(make("span", { className: "ailing" }, `No word from the run for ${duration(silent)}`), " · ");
  $("#pulse").replaceChildren(make("span", {}, parts, `${state.waiting.toLocaleString("en")} to review`));
  $("#name").textContent = state.name;
  $("#author").placeholder = state.author;
  Object.assign($("#retrain"), { disabled: retraining.busy, textContent: retraining.busy ? "Retraining…" : "Retrain" });
  if (retraining.text) $("#retrain").title = `Last time: ${retraining.text}`;
  document.title = `${alerts.length ? `(${plural(alerts.length, "alert")}) ` : ""}${state.name} · sonoquake`;

  const shown = JSON.stringify([alerts, families]);
  if ($("#banner").dataset.shown === shown) return;
  $("#banner").dataset.shown = shown;
  const link = () => make("a", { href: "#families", onclick: () => setFilters({ label: "unknown" }) }, "Name it");
  $("#banner").replaceChildren(
    ...alerts.map((alert) => make("p", {}, make("b", {}, `${clock(alert.time).slice(11, 16)} `), alert.text)),
    ...families.map((family) => make("p", { className: "mild" }, family.text, link())),
  );
}

// Keys that may repeat while they are held, and keys that must not.
const MOVES = {
  j: () => step(1), ArrowDown: () => step(1), k: () => step(-1), ArrowUp: () => step(-1),
  "+": () => traces.zoom(0.6), "=": () => traces.zoom(0.6), "-": () => traces.zoom(1 / 0.6), 0: () => traces.reset(),
  ArrowLeft: () => traces.pan(-0.2), ArrowRight: () => traces.pan(0.2),
};
const DECISIONS = {
  c: confirm, x: reject, n: askForClass, q: toggleQueue, f: nextBand, h: toggleHorizontals,
  p: () => traces.pickHere("P"), s: () => traces.pickHere("S"), Escape: () => traces.letGo(),
  Delete: () => traces.removeHere(), Backspace: () => traces.removeHere(),
  ...Object.fromEntries([..."123456789"].map((digit) => [digit, () => relabel(state.classes[digit - 1])])),
};
const EVERYWHERE = { "?": () => $("#keys").showModal(), "/": () => $("#filters [name=text]").select() };

function press(event) {
  const typing = event.target.matches("select, input:not([type=checkbox])");
  if (typing && event.key === "Escape") event.target.blur();
  if (typing || event.ctrlKey || event.metaKey || event.altKey || $("dialog[open]")) return;
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const keys = { ...EVERYWHERE, ...(view in FILTERED && { u: undo }), ...(view === "events" && { ...MOVES, ...DECISIONS }) };
  if (!keys[key]) return;
  event.preventDefault();
  if (!event.repeat || key in MOVES) keys[key]();
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  $("#theme").textContent = theme === "dark" ? "Light" : "Dark";
  traces.draw();
}

function startHeader() {
  setTheme(localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
  $("#theme").onclick = () => {
    setTheme($("#theme").textContent.toLowerCase());
    localStorage.setItem("theme", document.documentElement.dataset.theme);
  };
  $("#author").value = localStorage.getItem("author") ?? "";
  $("#author").onchange = () => {
    localStorage.setItem("author", $("#author").value);
    $("#author").blur();
  };
  $("#help").onclick = EVERYWHERE["?"];
  $("#toast").onclick = () => ($("#toast").hidden = true);
  $("#retrain").onclick = () => {
    $("#retrain").blur();
    say("Retraining. You can go on reviewing.");
    post("retrain").catch(complain).then(poll);
  };
}

const pause = () => new Promise((resolve) => setTimeout(resolve, POLL_MS));
const redrawMaps = () => (view === "events" || view === "overview") && VIEWS[view]();

startHeader();
on("state", showState);
while (!(await poll())) await pause();
startFilters();
route();
refreshList();

let resizing;
on("saved", poll);
on("changed", redrawMaps);
on("filtered", () => FILTERED[view]?.());
addEventListener("hashchange", route);
addEventListener("keydown", press);
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => [redrawMaps(), traces.draw()], 200);
});
setInterval(() => isLive() && !document.hidden && WATCHING[view]?.(false), WATCH_MS);
(async () => {
  for (;;) await pause().then(poll);
})();
