// The list of events, and which of them is chosen.

import { $, chip, clock, eventLink, fixed, loader, make, on, plural, tell } from "./common.js";
import { filters, isFiltered, isQueue } from "./filters.js";

const PAGE = 200;
const MOST = 5000;
const MARKS = { reviewed: "✓", rejected: "✕" };
const pane = $("#list");

let rows = [];
let total = 0;
let limit = PAGE;
let chosen = null;
let place = 0; // where the chosen event last stood, since a review may take it out of the list
let newest = null;
let startOver = false;
const fresh = new Set();

export const chosenId = () => chosen;

const load = loader("events", (answer) => {
  ({ rows, total } = answer);
  for (const row of rows) if (newest !== null && row.time > newest) fresh.add(row.id);
  if (filters().order === "-time") newest = Math.max(newest ?? -Infinity, rows[0]?.time ?? -Infinity);
  draw();
  const listed = rows.some((row) => row.id === chosen);
  if (chosen === null || (startOver && (!listed || isQueue()))) choose(rows[0]?.id ?? null);
  else mark(startOver);
  startOver = false;
}, pane);

export const refreshList = (fade = false) => load({ ...filters(), limit }, fade);

function draw() {
  $("#total").textContent = plural(total, "event");
  pane.querySelector("tbody").replaceChildren(...rows.map(line));
  let words = "There are no events yet. New ones appear here by themselves.";
  if (isFiltered() || filters().status !== "all") words = "No event matches.";
  if (isQueue() && !isFiltered()) words = "The queue is empty.";
  if (rows.length) words = `These are the first ${MOST}. Narrow the filters to see others.`;
  Object.assign($("#none"), { hidden: rows.length > 0 && (rows.length < MOST || total === MOST), textContent: words });
}

function line(row) {
  const probability = row.status === "automatic" ? fixed(row.probability, 2) : "";
  const cells = [clock(row.time), row.label ? chip(row.label) : "", probability, fixed(row.magnitude, 1), row.picks, MARKS[row.status]];
  const className = `${row.status}${fresh.has(row.id) ? " fresh" : ""}`;
  const element = make("tr", { className, title: row.region || row.scope }, cells.map((cell) => make("td", {}, cell)));
  element.dataset.id = row.id;
  return element;
}

function mark(scroll) {
  pane.querySelector("[aria-selected]")?.removeAttribute("aria-selected");
  const index = rows.findIndex((row) => row.id === chosen);
  if (index < 0) return;
  place = index;
  const element = pane.querySelector("tbody").children[index];
  element.setAttribute("aria-selected", "true");
  element.classList.remove("fresh");
  if (scroll) element.scrollIntoView({ block: "nearest" });
}

export function choose(id) {
  chosen = id;
  fresh.delete(id);
  if (!$("#events").hidden) history.replaceState(null, "", id === null ? "#events" : eventLink(id));
  mark(true);
  tell("chosen", id);
}

// To the next event or the one before; false at the end of the list.
export function step(by) {
  const listed = rows[place]?.id === chosen;
  const row = rows[listed ? place + by : place + Math.min(by, 0)];
  if (row) choose(row.id);
  return Boolean(row);
}

// After a decision: on to the next event, or at the end of a queue, back to what is left of it.
export function advance() {
  if (step(1) || filters().status !== "automatic") return;
  choose(rows.find((row) => row.id !== chosen && row.status === "automatic")?.id ?? chosen);
}

pane.addEventListener("click", (event) => {
  const id = event.target.closest("tr")?.dataset.id;
  if (id) choose(id);
});

pane.addEventListener("scroll", () => {
  const nearEnd = pane.scrollTop + 2 * pane.clientHeight > pane.scrollHeight;
  if (nearEnd && rows.length === limit && limit < Math.min(total, MOST)) {
    limit = Math.min(2 * limit, MOST);
    refreshList();
  }
});

on("filtered", () => {
  [limit, place, newest, startOver, pane.scrollTop] = [PAGE, 0, null, true, 0];
  refreshList(true);
});
on("changed", () => refreshList());
