// The user's decisions: kept in the browser, and saved as a file for `curate`.

import { byId, data, element, pairs, units } from "./data.js";

const STORE = `binstat-${data.id}`;
const ends = (pair) => ({ source: units.label[pair.source], target: units.label[pair.target] });

/** The decision that the result itself holds. */
function original(pair) {
  const decision = { accepted: "accept", rejected: "reject" }[pair.decision] ?? "";
  return { decision, note: pair.note ?? "" };
}

function complain(message) {
  byId("problem").textContent = message;
  byId("problem").hidden = !message;
}

/** Changes by the index of their pair. */
let changes = {};

/** Take over what is stored, which another tab may have added to. */
export function restore() {
  try {
    changes = { ...changes, ...JSON.parse(localStorage.getItem(STORE)) };
  } catch {
    // Storing will fail too, and says so.
  }
}

export const decisionOf = (pair) => changes[pair.index] ?? original(pair);

/** Apply a list of [pair, {decision, note}]. What a change leaves out stays. */
export function decide(list) {
  restore();
  for (const [pair, change] of list) changes[pair.index] = { ...decisionOf(pair), ...change };
  try {
    localStorage.setItem(STORE, JSON.stringify(changes));
  } catch {
    complain("This browser will forget your decisions. Save them before you leave the page.");
  }
}

export function tally() {
  const count = (test) => pairs.filter((pair) => test(decisionOf(pair).decision, pair)).length;
  const accepted = count((decision) => decision === "accept");
  const rejected = count((decision) => decision === "reject");
  const open = count((decision, pair) => !decision && pair.kind === "call");
  return `${accepted} accepted, ${rejected} rejected, ${open} of the calls undecided`;
}

export function save() {
  const decisions = pairs
    .filter((pair) => changes[pair.index] || pair.decision || pair.note)
    .map((pair) => ({ ...ends(pair), ...decisionOf(pair), score: pair.score }));
  const text = JSON.stringify({ format: data.format, recording: data.name, decisions }, null, 1);
  const link = element("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "application/json" }));
  link.download = "decisions.json";
  link.click();
}

/** Take over a saved file, unless it was made for another result. */
export async function load(file) {
  const key = ({ source, target }, score) => JSON.stringify([source, target, score]);
  const known = new Map(pairs.map((pair) => [key(ends(pair), pair.score), pair]));
  try {
    const saved = JSON.parse(await file.text());
    const list = saved.decisions.map((row) => [
      known.get(key(row, row.score)),
      { decision: row.decision, note: `${row.note ?? ""}` },
    ]);
    const fits = ([pair, { decision }]) => pair && ["accept", "reject", ""].includes(decision);
    if (saved.format !== data.format || !list.every(fits)) throw new Error("another result");
    complain("");
    decide(list);
  } catch {
    complain(`${file.name} holds no decisions about this result, so nothing was loaded.`);
  }
}
