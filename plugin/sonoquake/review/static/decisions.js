// Sends an analyst's changes in the order in which they were made, and takes them back.

import { complain, plural, post, say, state, tell } from "./common.js";
import { choose, chosenId } from "./list.js";

let sending = Promise.resolve();

// The events of each change that this tab has made, the last one last.
const done = {
  all: () => JSON.parse(sessionStorage.getItem(`done ${state.name}`) ?? "[]"),
  keep: (changes) => sessionStorage.setItem(`done ${state.name}`, JSON.stringify(changes.slice(-200))),
};

function inTurn(work) {
  const result = sending.then(work).then(() => true, (error) => Boolean(complain(error)));
  sending = result.catch(() => {}).then(() => tell("saved"));
  return result;
}

export function decide(ids, action, label, words) {
  return inTurn(async () => {
    await post("review", { ids, action, label });
    done.keep([...done.all(), ids]);
    say(`${words} Press u to undo.`);
  });
}

// A time of null removes the pick.
export function setPick(id, channel, phase, time) {
  return inTurn(async () => {
    say("Saving the pick…", 60);
    const { text } = await post("pick", { id, channel, phase, time });
    done.keep([...done.all(), [id]]);
    say(`${text} Press u to undo.`, 8);
  });
}

// The last change of this tab; failing that, the last of the chosen event.
export function undo() {
  return inTurn(async () => {
    const changes = done.all();
    const ids = changes.pop() ?? [chosenId()].filter(Boolean);
    if (!ids.length) return say("There is nothing to undo.");
    done.keep(changes);
    await post("review", { ids, action: "undo" });
    if (ids.length === 1 && ids[0] !== chosenId()) choose(ids[0]);
    say(ids.length === 1 ? "Undone." : `Undone for ${plural(ids.length, "event")}.`);
    tell("undone");
  });
}
