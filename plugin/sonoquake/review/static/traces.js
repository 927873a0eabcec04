// Traces on a canvas, on which picks are dragged, set and removed, and time is zoomed.

import { clock, colourOf, fixed } from "./common.js";

const LEFT = 168;
const RIGHT = 8;
const AXIS = 20;
const GRIP = 6;
const FONT = "11px system-ui, sans-serif";
const HINT = "Drag a pick to move it, or elsewhere to zoom. Keys p and s set a pick.";

const stationOf = (seedId) => seedId.split(".").slice(0, 2).join(".");
const kindOf = (pick) => (pick.phase.toUpperCase().startsWith("S") ? "S" : "P");
const signed = (value) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(2)}`;

export class Traces {
  rows = [];
  eventId = null;
  #event = null;
  #picks = [];
  #station = "";
  #pointer = null;
  #drag = null;

  // `actions.pick(channel, phase, time or null)` and `actions.station(channel)` are told what the user does.
  constructor(canvas, readout, actions) {
    Object.assign(this, { canvas, readout, actions });
    readout.textContent = HINT;
    canvas.onpointerdown = (event) => event.button === 0 && this.#press(event);
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onpointerup = () => this.#release();
    canvas.onpointercancel = () => this.letGo();
    canvas.onpointerleave = () => this.#move(null);
    canvas.ondblclick = () => this.reset();
    canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      this.zoom(Math.exp(Math.max(-0.4, Math.min(0.4, event.deltaY / 100))));
    }, { passive: false });
    new ResizeObserver(() => requestAnimationFrame(() => this.draw())).observe(canvas.parentElement);
  }

  // Another filter or a moved pick keeps the zoom; another event does not.
  setData(eventId, { rows, view, reach }) {
    if (eventId !== this.eventId) [this.view, this.#drag] = [view, null];
    Object.assign(this, { eventId, rows, reach, home: view });
    this.draw();
  }

  setEvent(event) {
    if (this.#drag?.pick && event.id === this.#event.id) return;
    this.#event = event;
    this.#picks = event.picks.map((pick) => ({ ...pick }));
    this.draw();
  }

  setStation(seedId) {
    this.#station = stationOf(seedId);
    this.draw();
  }

  zoom(factor) {
    if (!this.view) return;
    const [start, end] = this.view;
    const centre = this.#pointer?.x > LEFT ? this.#pointer.time : (start + end) / 2;
    this.#look(centre - (centre - start) * factor, centre + (end - centre) * factor);
  }

  pan(share) {
    if (!this.view) return;
    const [start, end] = this.view;
    const by = Math.min(Math.max(share * (end - start), this.reach[0] - start), this.reach[1] - end);
    this.#look(start + by, end + by);
  }

  reset() {
    if (this.view) this.#look(...this.home);
  }

  letGo() {
    this.#drag = null;
    if (this.#event) this.setEvent(this.#event);
  }

  pickHere(phase) {
    if (this.#pointer?.row && this.#pointer.x > LEFT) this.actions.pick(this.#pointer.row.seed_id, phase, this.#pointer.time);
  }

  removeHere() {
    const pick = this.#pickAt(this.#pointer);
    if (pick) this.actions.pick(pick.seed_id, kindOf(pick), null);
  }

  // Where a time on a row lies, in pixels from the canvas's corner.
  position(index, time) {
    const x = LEFT + ((time - this.view[0]) / (this.view[1] - this.view[0])) * (this.canvas.clientWidth - LEFT - RIGHT);
    return { x, y: AXIS + (index + 0.5) * this.#pitch() };
  }

  #x = (time) => this.position(0, time).x;
  #time = (x) => this.view[0] + ((x - LEFT) / (this.canvas.clientWidth - LEFT - RIGHT)) * (this.view[1] - this.view[0]);
  #pitch = () => Math.round(Math.max(30, Math.min(110, (innerHeight - 420) / this.rows.length)));
  #picksOf = (row) => (this.#event?.id === this.eventId ? this.#picks.filter((pick) => stationOf(pick.seed_id) === stationOf(row.seed_id)) : []);

  #look(start, end) {
    if (end - start > 0.05) this.view = [Math.max(start, this.reach[0]), Math.min(end, this.reach[1])];
    if (this.#pointer) this.#pointer.time = this.#time(this.#pointer.x);
    this.draw();
  }

  #pickAt(pointer) {
    const away = (pick) => Math.abs(this.#x(pick.time) - pointer.x);
    return pointer?.row && this.#picksOf(pointer.row).filter((pick) => away(pick) <= GRIP).sort((a, b) => away(a) - away(b))[0];
  }

  #press(event) {
    this.#move(event);
    if (!this.#pointer) return;
    if (this.#pointer.x < LEFT) return this.#pointer.row && this.actions.station(this.#pointer.row.seed_id);
    this.#drag = { from: this.#pointer, pick: this.#pickAt(this.#pointer), moved: false };
    this.canvas.setPointerCapture(event.pointerId);
  }

  #move(event) {
    const x = event && Math.max(this.#drag ? LEFT : 0, Math.min(event.offsetX, this.canvas.clientWidth - RIGHT));
    const row = event && this.rows[Math.floor((event.offsetY - AXIS) / this.#pitch())];
    const pointer = (this.#pointer = event && this.view ? { x, row, time: this.#time(x) } : null);
    const drag = this.#drag;
    if (drag && pointer) {
      drag.moved ||= Math.abs(x - drag.from.x) >= (drag.pick ? 2 : 6);
      drag.to = pointer;
      if (drag.pick && drag.moved) drag.pick.time = pointer.time;
    }
    const pick = drag ? drag.pick : this.#pickAt(pointer);
    this.canvas.style.cursor = pick ? "ew-resize" : x < LEFT ? "pointer" : "crosshair";
    this.readout.textContent = this.#words(pointer, pick);
    this.draw();
  }

  #words(pointer, pick) {
    if (pick) {
      const residual = pick.residual_s === null || this.#drag ? "" : `, residual ${signed(pick.residual_s)} s`;
      return `${pick.manual ? "Manual" : "Automatic"} ${pick.phase} on ${pick.seed_id} at ${clock(pick.time, 3).slice(11)}${residual}`;
    }
    if (!pointer?.row || pointer.x < LEFT) return HINT;
    const peak = Number((pointer.row.peak * pointer.row.scale).toPrecision(3)).toLocaleString("en", { maximumSignificantDigits: 3 });
    return `${clock(pointer.time, 3).slice(11)} on ${pointer.row.seed_id}; the peak in view is ${peak}`;
  }

  #release() {
    const drag = this.#drag;
    this.#drag = null;
    if (!drag?.moved) return;
    if (drag.pick) this.actions.pick(drag.pick.seed_id, kindOf(drag.pick), drag.pick.time);
    else this.#look(Math.min(drag.from.time, drag.to.time), Math.max(drag.from.time, drag.to.time));
  }

  draw() {
    const { canvas } = this;
    if (!this.rows.length || !canvas.clientWidth) return;
    const [width, height] = [canvas.clientWidth, AXIS + this.rows.length * this.#pitch()];
    canvas.style.height = `${height}px`;
    [canvas.width, canvas.height] = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
    const pen = canvas.getContext("2d");
    const style = getComputedStyle(canvas);
    const colour = (name) => style.getPropertyValue(`--${name}`);
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = FONT;
    this.#drawAxis(pen, colour, height);
    this.rows.forEach((row, index) => {
      const middle = this.position(index, 0).y;
      this.#drawName(pen, colour, row, middle, stationOf(this.rows[index - 1]?.seed_id ?? "") !== stationOf(row.seed_id));
      pen.save();
      pen.beginPath();
      pen.rect(LEFT, AXIS, width - LEFT - RIGHT, height);
      pen.clip();
      this.#drawSamples(pen, colour, row, middle);
      for (const pick of this.#picksOf(row)) this.#drawPick(pen, colour, pick, middle);
      pen.restore();
    });
    const drag = this.#drag;
    [pen.fillStyle, pen.globalAlpha] = [colour("accent"), 0.25];
    if (drag?.moved && !drag.pick) pen.fillRect(drag.from.x, AXIS, drag.to.x - drag.from.x, height);
    else if (this.#pointer?.x > LEFT) pen.fillRect(this.#pointer.x, AXIS, 1, height);
  }

  #drawAxis(pen, colour, height) {
    const [start, end] = this.view;
    const steps = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300];
    const step = steps.find((one) => this.#x(start + one) - LEFT > 85) ?? 600;
    pen.textAlign = "center";
    for (let count = Math.ceil(start / step); count * step < end; count++) {
      const x = Math.round(this.#x(count * step));
      pen.fillStyle = colour("rule");
      pen.fillRect(x, AXIS - 3, 1, height);
      pen.fillStyle = colour("quiet");
      const words = clock(count * step + 0.001, step < 0.1 ? 2 : Number(step < 1)).slice(11);
      if (x < this.canvas.clientWidth - 32) pen.fillText(words, x, 13);
    }
    pen.textAlign = "left";
  }

  #drawName(pen, colour, row, middle, isFirst) {
    const pitch = this.#pitch();
    if (stationOf(row.seed_id) === this.#station) {
      pen.fillStyle = colour("chosen");
      pen.fillRect(0, middle - pitch / 2, LEFT - 6, pitch);
    }
    const label = isFirst && row.label;
    const y = middle + (label ? -2 : 4);
    pen.fillStyle = colour(this.#picksOf(row).length ? "ink" : "quiet");
    pen.fillText(row.seed_id, 4, y, 105);
    [pen.fillStyle, pen.textAlign] = [colour("quiet"), "right"];
    if (isFirst && row.distance_km !== null) pen.fillText(`${fixed(row.distance_km, Number(row.distance_km < 100))} km`, LEFT - 10, y);
    if (label) pen.fillText(fixed(row.probability, 2), LEFT - 10, y + 13);
    pen.textAlign = "left";
    if (!label) return;
    pen.fillText(label.length > 20 ? `${label.slice(0, 19)}…` : label, 16, y + 13, 112);
    pen.fillStyle = colourOf(label);
    pen.fillText("●", 4, y + 13);
  }

  // Each trace is scaled to its peak in view. Where samples crowd, a column shows their least and greatest.
  #drawSamples(pen, colour, row, middle) {
    const { samples, start, rate_hz: rate } = row;
    const first = Math.max(Math.floor((this.view[0] - start) * rate), 0);
    const last = Math.min(Math.ceil((this.view[1] - start) * rate) + 1, samples.length);
    row.peak = 1;
    for (let i = first; i < last; i++) row.peak = Math.max(row.peak, Math.abs(samples[i]));
    const gain = (0.47 * this.#pitch()) / row.peak;
    const origin = this.#x(start);
    const perSample = (this.#x(start + samples.length / rate) - origin) / samples.length;
    const stride = Math.max(Math.floor(0.5 / perSample), 1);
    pen.beginPath();
    for (let i = first; i < last; i += stride) {
      let [low, high] = [samples[i], samples[i]];
      for (let j = i + 1; j < Math.min(i + stride, last); j++) [low, high] = [Math.min(low, samples[j]), Math.max(high, samples[j])];
      pen.lineTo(origin + i * perSample, middle - low * gain);
      if (high !== low) pen.lineTo(origin + i * perSample, middle - high * gain);
    }
    [pen.strokeStyle, pen.lineWidth, pen.lineJoin] = [colour(this.#picksOf(row).length ? "ink" : "quiet"), 0.8, "bevel"];
    pen.stroke();
    pen.fillStyle = colour("rule");
    for (const [from, to] of row.gaps) pen.fillRect(this.#x(from), middle - this.#pitch() / 2, this.#x(to) - this.#x(from), this.#pitch());
  }

  #drawPick(pen, colour, pick, middle) {
    const [x, half] = [this.#x(pick.time), this.#pitch() / 2 - 1];
    const error = this.#x(pick.time + (pick.uncertainty_s ?? 0)) - x;
    [pen.fillStyle, pen.globalAlpha] = [colour(kindOf(pick).toLowerCase()), 0.15];
    pen.fillRect(x - error, middle - half, 2 * error, 2 * half);
    pen.globalAlpha = 1;
    pen.fillRect(x - 0.75, middle - half, pick.manual ? 2.5 : 1.5, 2 * half);
    const large = Math.abs(pick.residual_s ?? 0) >= 0.3 && this.#drag?.pick !== pick;
    const words = `${pick.phase}${pick.manual ? "*" : ""}${large ? ` ${signed(pick.residual_s)}` : ""}`;
    const [side, by] = kindOf(pick) === "P" ? ["right", -3] : ["left", 3];
    [pen.font, pen.textAlign, pen.strokeStyle, pen.lineWidth] = [`600 ${FONT}`, side, colour("paper"), 3];
    pen.strokeText(words, x + by, middle - half + 9);
    pen.fillText(words, x + by, middle - half + 9);
  }
}
