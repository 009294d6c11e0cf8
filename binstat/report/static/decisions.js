// The user's decisions: kept in the browser, and saved as a file for `curate`.
//
// Both hold rows of {source, target, decision, note, score} by the units' labels, and those units'
// fingerprints. So any report of the same recording finds them, whatever its settings.

import { byId, counted, data, element, endsOf, pairs, units } from "./data.js";

const FORMAT = data.formats.at(-1);
/** As in quality/fingerprint.py: the marks that one recording shares, and a unit's full number. */
const [SHARED, SLOTS] = [0.25, 8];
/** As in results/curation.py, for files without fingerprints. */
const [CLEAR, FAINT] = [4, 2];
/** A record has the fingerprints of so many units besides those that it names. */
const WITNESSES = 16;

const marks = new Map(units.label.map((label, unit) => [label, units.marks[unit]]));
/** This page writes here, and reads all records of its recording. */
const STORE = `${FORMAT} ${units.marks.filter(Boolean).slice(0, 2).join()} ${units.label.length}`;
const keyOf = ({ source, target }) => JSON.stringify([source, target]);
const listed = new Map(pairs.map((pair) => [keyOf(endsOf(pair)), pair]));

/** The latest row about each pair. A row that is `void` says only that one was taken back. */
const rows = new Map();
/** For each action, the rows as they were before it. */
const actions = [];

/** The labels that name other cells there than here; null if it is another recording. */
function changedUnits(fingerprints) {
  const changed = new Set();
  let [shared, most] = [0, 0];
  for (const [label, text] of Object.entries(fingerprints)) {
    if (!marks.get(label)) continue;
    const [ours, theirs] = [marks.get(label).split(" "), text.split(" ")];
    const same = ours.filter((mark) => theirs.includes(mark)).length;
    const fewer = Math.min(ours.length, theirs.length);
    if (!same && fewer > SLOTS) changed.add(label);
    [shared, most] = [shared + same, most + fewer];
  }
  return shared > SHARED * most ? changed : null;
}

/** Likewise for a file without fingerprints, whose clear scores should still be there. */
function changedByScores(saved) {
  const clear = saved.filter((row) => Math.abs(row.score) > CLEAR && marks.has(row.source));
  const kept = (row) => Math.sign(row.score) * listed.get(keyOf(row))?.score >= FAINT;
  return 2 * clear.filter(kept).length < clear.length ? null : new Set();
}

function record(decisions) {
  const named = decisions.flatMap((row) => [row.source, row.target]);
  const labels = [...units.label.slice(0, WITNESSES), ...named].filter((label) => marks.get(label));
  const fingerprints = Object.fromEntries(labels.map((label) => [label, marks.get(label)]));
  return { format: FORMAT, recording: data.name, decisions, fingerprints };
}

/** Show these sentences and buttons above the table, or nothing. */
export function tell(...parts) {
  byId("problem").replaceChildren(...parts.map((part) => element("p", part)));
  byId("problem").hidden = !parts.length;
}

/** Take over what is stored, which another tab or another report may have added to. */
export function restore() {
  try {
    for (const name of Object.keys(localStorage).filter((key) => key.startsWith(FORMAT))) {
      const stored = JSON.parse(localStorage.getItem(name));
      const changed = changedUnits(stored.fingerprints);
      for (const row of changed ? stored.decisions : []) {
        const isStale = rows.get(keyOf(row))?.time >= row.time;
        if (!isStale && !changed.has(row.source) && !changed.has(row.target)) rows.set(keyOf(row), row);
      }
    }
  } catch {
    // Storing will fail too, and says so.
  }
}

function store(changes) {
  for (const row of changes) {
    const time = Math.max(Date.now(), (rows.get(keyOf(row))?.time ?? 0) + 1);
    rows.set(keyOf(row), { ...row, time });
  }
  try {
    localStorage.setItem(STORE, JSON.stringify(record([...rows.values()])));
  } catch {
    tell("This browser will forget your decisions. Save them before you leave the page.");
  }
}

/** Store these rows as one action, which `undo` takes back. It may be part of the last one. */
function act(changes, continues = false) {
  const before = ({ source, target }) => rows.get(keyOf({ source, target })) ?? { source, target, void: true };
  if (!continues) actions.push(changes.map(before));
  store(changes);
}

const inResult = (pair) => ({ 1: "accept", "-1": "reject" })[pair?.reviewed] ?? "";

/** The user's row about these labels, or else what the result itself holds. */
function rowOf(ends) {
  const [row, pair] = [rows.get(keyOf(ends)), listed.get(keyOf(ends))];
  if (row && !row.void) return row;
  const { source, target } = ends;
  return { source, target, decision: inResult(pair), note: pair?.note ?? "", score: pair?.score };
}

/** A pair's `decision` and `note`, and a `dispute` if something speaks against the decision. */
export function decisionOf(pair) {
  const { decision, note, score, disputed } = rowOf(endsOf(pair));
  if (decision === "accept" && (!pair.score || score * pair.score < 0)) {
    return { decision: "", note, dispute: "It was accepted when its score had another sign." };
  }
  const differs = inResult(pair) && inResult(pair) !== decision;
  return { decision, note, dispute: disputed ?? (differs ? `The result has it ${inResult(pair)}ed.` : "") };
}

/** Deciding a pair settles any dispute with a file. */
export function decide(pair, decision) {
  restore();
  act([{ ...rowOf(endsOf(pair)), decision, score: pair.score, disputed: undefined }]);
}

export function annotate(pair, note, continues) {
  act([{ ...rowOf(endsOf(pair)), note }], continues);
}

export const canUndo = () => actions.length > 0;

/** Take the last action back. Returns the listed pairs that it had changed. */
export function undo() {
  const before = actions.pop() ?? [];
  tell();
  restore();
  store(before);
  return before.map((row) => listed.get(keyOf(row))).filter(Boolean);
}

/** Every row that says something, also those about pairs that this page does not list. */
function allRows() {
  const own = [...rows.values()].filter((row) => !row.void);
  const ends = [...own, ...pairs.filter((pair) => pair.reviewed || pair.note).map(endsOf)];
  return [...new Map(ends.map((row) => [keyOf(row), rowOf(row)])).values()];
}

export function tally() {
  const decisions = pairs.map(decisionOf);
  const count = (test) => decisions.filter(test).length;
  const open = count(({ decision }, i) => !decision && pairs[i].kind === "call");
  const disputed = count(({ dispute }) => dispute);
  const elsewhere = allRows().filter((row) => row.decision && !listed.has(keyOf(row))).length;
  return [
    `${count(({ decision }) => decision === "accept")} accepted`,
    `${count(({ decision }) => decision === "reject")} rejected`,
    `${open} of the calls undecided`,
    disputed && `${disputed} disputed`,
    elsewhere && `${counted(elsewhere, "decision")} kept for pairs not listed here`,
  ].filter(Boolean).join(", ");
}

export function save() {
  restore();
  const decisions = allRows().map((row) => ({ ...row, time: undefined }));
  const text = JSON.stringify(record(decisions), null, 1);
  const link = element("a");
  link.href = `data:application/json;charset=utf-8,${encodeURIComponent(text)}`;
  link.download = "decisions.json";
  link.click();
}

/** Their row added to ours. Where the two disagree ours stands, and is marked. */
function merged(ours, theirs, fileName) {
  const notes = [ours.note, `${theirs.note ?? ""}`];
  const note = notes.find((one) => notes.every((other) => one.includes(other))) ?? notes.join("\n");
  if (!ours.decision) return { ...ours, note, decision: theirs.decision, score: theirs.score };
  const disagrees = theirs.decision && theirs.decision !== ours.decision;
  return { ...ours, note, ...(disagrees && { disputed: `${fileName} has it ${theirs.decision}ed.` }) };
}

/** A sentence that names some rows; nothing if there are none. */
function naming(words, named) {
  const names = named.slice(0, 10).map((row) => `${row.source} → ${row.target}`);
  const rest = named.length > 10 ? ` and ${named.length - 10} more` : "";
  return named.length ? [`${words}: ${names.join(", ")}${rest}.`] : [];
}

function merge(saved, changed, fileName) {
  const isKnown = (label) => marks.has(label) && !changed.has(label);
  const fits = (row) => isKnown(row.source) && isKnown(row.target) && ["accept", "reject", ""].includes(row.decision);
  const taken = saved.filter(fits);
  restore();
  const changes = taken.map((row) => merged(rowOf(row), row, fileName));
  const disputes = changes.filter((row, i) => taken[i].decision && taken[i].decision !== row.decision);
  const moved = taken.filter((row) => {
    const score = listed.get(keyOf(row))?.score;
    return typeof row.score === "number" && Math.abs(score - row.score) > 0.01 + 0.01 * Math.abs(score);
  });
  tell(
    `Merged ${counted(taken.length, "row")} of ${fileName} with your decisions. Undo takes that back.`,
    ...naming("You decided otherwise, and your decision stands; the filter Decision finds these as disputed", disputes),
    ...naming("Loaded, but decided at another score", moved),
    ...naming("Loaded, but not listed on this page", taken.filter((row) => !listed.has(keyOf(row)))),
    ...naming("Left out, because the unit or the decision is unknown here", saved.filter((row) => !fits(row))),
  );
  if (changes.length) act(changes);
}

/** Merge a saved file with the present decisions, and call `done` once that has happened. */
export async function load(file, done) {
  let [saved, changed] = [];
  try {
    const content = JSON.parse(await file.text());
    if (!data.formats.includes(content.format)) throw new Error("another format");
    saved = content.decisions.map((row) => ({ ...row, source: `${row.source}`, target: `${row.target}` }));
    changed = content.fingerprints ? changedUnits(content.fingerprints) : changedByScores(saved);
  } catch {
    tell(`${file.name} is not a file from "Save decisions", so nothing was loaded.`);
    return;
  }
  const proceed = () => {
    merge(saved, changed ?? new Set(), file.name);
    done();
  };
  if (changed) proceed();
  else {
    tell(
      `${file.name} was made for another recording, or for other units or another stretch of this one, so nothing was loaded.`,
      Object.assign(element("button", "Load it all the same"), { onclick: proceed }),
    );
  }
}
