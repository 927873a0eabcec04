// Groups of unreviewed events that look alike, each of which can be named at once.

import { $, chip, clock, eventLink, loader, make, on, plural, setPlots, valuesOf, whenChanged } from "./common.js";
import { decide } from "./decisions.js";
import { filters } from "./filters.js";

const form = $("#families form");
const note = form.querySelector(".quiet");

const load = loader("families", ({ families, compared, total }) => {
  const which = `${compared < total ? "latest " : ""}${plural(compared, "unreviewed event")}`;
  note.textContent = `Among the ${which} that the filters let through. Untick those that do not belong.`;
  const none = make("p", { className: "empty" }, "No two of these events are alike.");
  $("#groups").replaceChildren(...(families.length ? families.map(group) : [none]));
}, $("#groups"));

export function refreshFamilies() {
  note.textContent = "Comparing the events…";
  return load({ ...filters(), ...valuesOf(form) }, true);
}

function group({ seed_id: seedId, length_s: length, members }) {
  const boxes = members.map(({ id }) => make("input", { type: "checkbox", checked: true, value: id }));
  const ticked = () => boxes.filter((box) => box.checked).map((box) => box.value);
  const name = make("input", { placeholder: "Its class", ariaLabel: "Its class", required: true, maxLength: 100 });
  name.setAttribute("list", "classes");
  const button = make("button");
  const count = () => Object.assign(button, { textContent: `Name ${plural(ticked().length, "event")}`, disabled: !ticked().length });
  const title = make("h3", {}, `${members.length} alike on ${seedId}`);
  const bar = make("form", { className: "bar" }, title, name, count(), make("span", { className: "quiet" }, `${length} s of each`));
  const cards = members.map((member, index) => {
    const plot = make("div");
    setPlots(plot, member.plot);
    const link = make("a", { href: eventLink(member.id) }, clock(member.time).slice(0, 16));
    return make("label", {}, boxes[index], link, member.label && chip(member.label), plot);
  });
  const section = make("section", { onchange: count }, bar, make("div", { className: "members" }, cards));
  bar.onsubmit = async (event) => {
    event.preventDefault();
    const [ids, label] = [ticked(), name.value.trim()];
    button.disabled = true;
    if (await decide(ids, "relabel", label, `Classed ${plural(ids.length, "event")} as ${label}.`)) section.remove();
    count();
  };
  return section;
}

whenChanged(form, refreshFamilies);
on("undone", () => $("#families").hidden || refreshFamilies());
