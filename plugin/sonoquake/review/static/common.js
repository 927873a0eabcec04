// What every view needs: requests, elements, colours and messages.

export const token = new URLSearchParams(location.search).get("token");
export const $ = (selector) => document.querySelector(selector);

// What the server last said of itself. Views listen for "state", "changed", "filtered" and "chosen" on `news`.
export const state = { classes: [], colours: [], revision: null };
export const news = new EventTarget();
export const tell = (name, detail) => news.dispatchEvent(new CustomEvent(name, { detail }));
export const on = (name, listener) => news.addEventListener(name, (event) => listener(event.detail));

const SILENT_S = 120;
export const isLive = () => state.silent_s !== null && state.silent_s < SILENT_S;

export class Refusal extends Error {}

async function request(path, options = {}) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json", "X-Refusals": "json" };
  const response = await fetch(path, { ...options, headers }).catch(() => {
    throw new Refusal("The server does not answer, so nothing is shown or saved.");
  });
  if (!response.ok) throw new Refusal(await response.text());
  const answer = await response.json();
  if (answer.error) throw new Refusal(answer.error);
  return answer;
}

export const get = (name, values = {}) => request(`api/${name}?${new URLSearchParams(values)}`);

export function post(name, values = {}) {
  return request(`api/${name}`, { method: "POST", body: JSON.stringify({ ...values, author: $("#author").value }) });
}

// A function that asks the server and shows the answer. While one request is out, only the newest other one waits,
// and an answer that has been overtaken is dropped: a held key never piles up work or shows the wrong event.
export function loader(name, show, element) {
  let waiting = null;
  let running = null;
  async function run() {
    try {
      while (waiting) {
        const values = waiting;
        waiting = null;
        const answer = await get(name, values).catch((error) => void (waiting || complain(error)));
        if (answer && !waiting) {
          element?.classList.remove("stale");
          show(answer, values);
        }
      }
    } finally {
      running = null;
    }
  }
  return (values, fade = false) => {
    waiting = values;
    if (fade) element?.classList.add("stale");
    return (running ??= run());
  };
}

// An element. Children that are strings become text, never markup.
export function make(name, properties = {}, ...children) {
  const element = Object.assign(document.createElement(name), properties);
  element.append(...children.flat().filter((child) => child !== null && child !== undefined && child !== false));
  return element;
}

// Only for plots from the server, which escapes all text in them.
export function setPlots(element, html, otherwise = "") {
  element.innerHTML = html;
  if (!html && otherwise) element.append(make("p", { className: "empty" }, otherwise));
}

export function colourOf(label) {
  return new Map(state.colours).get(label) ?? "gray";
}

export function chip(label) {
  const dot = make("span", {}, "● ");
  dot.style.color = colourOf(label);
  return make("span", { className: "chip", title: label }, dot, label || "no class");
}

export function setOptions(select, pairs, value = select.value) {
  const listed = JSON.stringify(pairs);
  if (select.dataset.listed !== listed) select.replaceChildren(...pairs.map(([own, text]) => new Option(text, own)));
  select.dataset.listed = listed;
  if (pairs.some(([own]) => own === value)) select.value = value;
}

export const valuesOf = (form) => Object.fromEntries(new FormData(form));
export const eventLink = (id) => `#event-${encodeURIComponent(id)}`;
export const fixed = (value, digits) => (value === null || value === undefined ? "" : Number(value.toFixed(digits)).toFixed(digits));
export const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function clock(time, digits = 0) {
  return new Date(time * 1000).toISOString().slice(0, digits ? 20 + digits : 19).replace("T", " ");
}

export function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([one]) => seconds >= 2 * one) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}

// Calls `listener` when a field of the form changes, and gives the keys back to the page.
export function whenChanged(form, listener) {
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("keydown", (event) => event.key === "Enter" && event.target.matches("input") && event.target.blur());
  form.addEventListener("change", (event) => {
    if (event.target.matches("select")) event.target.blur();
    listener();
  });
}

let toastTimer;

export function say(text, seconds = 4, isError = false) {
  Object.assign($("#toast"), { textContent: text, hidden: false, className: isError ? "error" : "" });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("#toast").hidden = true), seconds * 1000);
}

export function complain(error) {
  if (!(error instanceof Refusal)) throw error;
  say(error.message, 10, true);
}
