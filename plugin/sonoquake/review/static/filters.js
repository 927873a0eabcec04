// The filters above the list, the map and the families. They outlast a reload.

import { $, on, setOptions, state, tell, token, valuesOf, whenChanged } from "./common.js";

const form = $("#filters");
const QUEUE = "automatic doubt";

export function filters() {
  const { show, ...values } = valuesOf(form);
  const [status, order] = show.split(" ");
  return { status, order, ...Object.fromEntries(Object.entries(values).filter(([, value]) => value)) };
}

export const isFiltered = () => Object.keys(filters()).length > 2;
export const isQueue = () => form.elements.show.value === QUEUE;
export const toggleQueue = () => setFilters({ show: isQueue() ? "all -time" : QUEUE });

export function setFilters(values) {
  fill(values);
  changed();
}

function fill(values) {
  for (const [name, value] of Object.entries(values)) form.elements[name].value = value;
}

function changed() {
  sessionStorage.setItem(`filters ${state.name}`, JSON.stringify(valuesOf(form)));
  reflect();
  tell("filtered");
}

function reflect() {
  Object.assign($("#clear"), { hidden: !isFiltered(), textContent: filters().south ? "Clear area and filters" : "Clear filters" });
  for (const link of document.querySelectorAll("#exports a")) {
    link.href = `export/${link.dataset.name}?${new URLSearchParams({ ...filters(), token })}`;
  }
}

function listClasses(chosen = form.elements.label.value) {
  const labels = new Set([...state.classes, "unknown", chosen].filter(Boolean));
  setOptions(form.elements.label, [["", "Any class"], ...[...labels].map((label) => [label, label])], chosen);
  setOptions($("#classes"), state.classes.map((label) => [label, ""]));
}

export function startFilters() {
  const kept = JSON.parse(sessionStorage.getItem(`filters ${state.name}`) ?? "{}");
  listClasses(kept.label);
  fill(kept);
  reflect();
  on("state", () => listClasses());
  whenChanged(form, changed);
  $("#clear").onclick = () => {
    setFilters(Object.fromEntries(Object.keys(valuesOf(form)).filter((name) => name !== "show").map((name) => [name, ""])));
  };
}
