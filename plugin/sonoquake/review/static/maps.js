// The small map under the list, and the view of the large map and the counts.

import { $, chip, clock, eventLink, loader, make, on, plural, setPlots } from "./common.js";
import { filters, setFilters } from "./filters.js";
import { chosenId } from "./list.js";

const sizeOf = (element) => ({ width: Math.max(element.clientWidth, 200), height: Math.max(element.clientHeight, 120) });

const loadSmall = loader("map", ({ html }) => {
  $("#small-map").hidden = !html;
  setPlots($("#small-map"), html);
  highlight();
});

const loadLarge = loader("map", ({ html, shown, located }) => {
  const some = shown < located ? `The latest ${shown.toLocaleString("en")} of ` : "";
  const words = `${some}${plural(located, "epicentre")}. Drag to choose an area; reviewed events have an outline.`;
  $("#map-pane figcaption").textContent = words;
  setPlots($("#large-map"), html);
  highlight();
});

const loadCounts = loader("counts", ({ html, step, totals }) => {
  $("#counts-pane figcaption").textContent = `Events per ${step}. Click a bar to look at its time.`;
  const entries = totals.map(([label, count]) => make("span", { className: "chip" }, chip(label), count.toLocaleString("en")));
  $("#counts-pane .legend").replaceChildren(...entries);
  setPlots($("#counts"), html, "No event matches.");
});

export const refreshSmallMap = () => loadSmall({ ...filters(), width: sizeOf($("aside")).width, height: 228 });

export async function refreshOverview() {
  $("#map-pane").hidden = false;
  await loadLarge({ ...filters(), ...sizeOf($("#large-map")), height: Math.max($("#overview").clientHeight - 60, 120) });
  $("#map-pane").hidden = !$("#large-map").children.length;
  await loadCounts({ ...filters(), ...sizeOf($("#counts")), height: Math.max($("#overview").clientHeight - 90, 120) });
}

function highlight() {
  for (const dot of document.querySelectorAll(".plot .chosen")) dot.classList.remove("chosen");
  for (const link of document.querySelectorAll("#small-map a, #large-map a")) {
    if (link.getAttribute("href") !== eventLink(chosenId())) continue;
    link.firstChild.classList.add("chosen");
    link.parentNode.append(link);
  }
}

// Dragging a box on a map makes it the area of the filters.
function chooseArea(press) {
  const map = press.target.closest("svg");
  if (!map || press.button !== 0 || press.target.closest("a")) return;
  const at = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
  const [west, east, left, right, south, north, bottom, top] = map.dataset.frame.split(" ").map(Number);
  const longitude = (x) => ((west + ((x - left) / (right - left)) * (east - west) + 540) % 360) - 180;
  const latitude = (y) => south + ((y - bottom) / (top - bottom)) * (north - south);
  const from = at(press);
  const box = map.appendChild(document.createElementNS(map.namespaceURI, "rect"));
  let [x, y, width, height] = [0, 0, 0, 0];
  box.classList.add("area");
  map.setPointerCapture(press.pointerId);
  map.onpointermove = (event) => {
    const to = at(event);
    [x, y, width, height] = [Math.min(from.x, to.x), Math.min(from.y, to.y), Math.abs(to.x - from.x), Math.abs(to.y - from.y)];
    for (const [name, value] of Object.entries({ x, y, width, height })) box.setAttribute(name, value);
  };
  map.onpointerup = () => {
    map.onpointermove = map.onpointerup = null;
    box.remove();
    if (width < 8 || height < 8) return;
    setFilters({ south: latitude(y + height), north: latitude(y), west: longitude(x), east: longitude(x + width) });
  };
}

$("#small-map").addEventListener("pointerdown", chooseArea);
$("#large-map").addEventListener("pointerdown", chooseArea);
$("#counts").addEventListener("click", (event) => {
  const span = event.target.dataset.span?.split(" ").map((time) => clock(Number(time)).slice(0, 16));
  if (span) setFilters({ start: span[0], end: span[1] });
});
on("chosen", highlight);
