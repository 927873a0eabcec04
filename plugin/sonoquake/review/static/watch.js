// The views that watch the network: the helicorder, the stations and the alerts.

import { $, clock, duration, fixed, loader, make, setOptions, setPlots, valuesOf, whenChanged } from "./common.js";

const HOUR = 3600;
const drum = $("#helicorder form").elements;
const health = $("#stations form").elements;
const minute = (time) => clock(time).slice(0, 16);

const loadDrum = loader("helicorder", (answer) => {
  setOptions(drum.channel, answer.channels.map((name) => [name, name]), answer.channel);
  const span = drum.hours.value * HOUR;
  setPlots($("#drum"), answer.html, `There is no data of this channel from ${minute(answer.end - span)} to ${minute(answer.end)}.`);

  // Without data on the screen, a step goes to the next hours that have an event.
  const hourAfter = (time) => (Math.floor(time / HOUR) + 1) * HOUR;
  const earlier = answer.html || answer.earlier === null ? answer.end - span : hourAfter(answer.earlier);
  const later = answer.html || answer.later === null ? answer.end + span : hourAfter(answer.later) + span - HOUR;
  for (const [button, end] of [[drum.earlier, earlier], [drum.later, later]]) {
    button.onclick = () => {
      drum.end.value = minute(end);
      refreshHelicorder(true);
    };
  }
}, $("#drum"));

export const refreshHelicorder = (fade) => loadDrum(valuesOf($("#helicorder form")), fade);

const loadStations = loader("stations", (answer) => {
  health.channel.value = answer.seed_id;
  const span = answer.start ? `The table covers ${minute(answer.start)} to ${minute(answer.end)} UTC.` : "";
  $("#stations .bar .quiet").textContent = span;
  $("#sensors tbody").replaceChildren(...answer.rows.map((row) => sensor(row, row.seed_id === answer.seed_id)));
  setPlots($("#noise"), answer.plots, "There are no noise measurements for this time. A scan makes them only with --monitor.");
  if (answer.plots) $("#noise").prepend(make("h3", {}, answer.seed_id));
}, $("#noise"));

export const refreshStations = (fade) => loadStations(valuesOf($("#stations form")), fade);

function sensor(row, isChosen) {
  const cells = [
    row.seed_id,
    make("span", { className: row.state === "ok" ? "" : "ailing", title: row.channel ?? "" }, row.state),
    row.latency_s ? duration(row.latency_s) : "",
    row.cover === undefined ? "" : `${Math.floor(100 * row.cover + 0.1)}%`,
    fixed(row.picks_per_hour, 0),
    row.clipped ? `${row.clipped} min` : "",
    row.rsam,
  ];
  const onclick = () => {
    health.channel.value = row.seed_id;
    refreshStations(true);
  };
  return make("tr", { onclick, ariaSelected: isChosen ? "true" : null }, cells.map((cell) => make("td", {}, cell)));
}

const loadNotices = loader("notices", ({ notices }) => {
  const what = (notice) => ({ warning: "alert", clear: "all-clear" })[notice.level] ?? "note";
  const line = (name, cells) => make("tr", {}, cells.map((cell) => make(name, {}, cell)));
  const rows = notices.map((notice) => {
    const level = make("span", { className: notice.level === "warning" ? "ailing" : "" }, what(notice));
    return line("td", [clock(notice.time), level, notice.kind, notice.text]);
  });
  const table = make("table", { className: "words" }, line("th", ["Time (UTC)", "", "Kind", ""]), rows);
  $("#notices").replaceChildren(rows.length ? table : make("p", { className: "empty" }, "There has been no alert and no tremor."));
});

export const refreshNotices = () => loadNotices({});

whenChanged($("#helicorder form"), () => refreshHelicorder(true));
whenChanged($("#stations form"), () => refreshStations(true));
