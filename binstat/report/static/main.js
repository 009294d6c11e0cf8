// Ties the table, the maps and the pair's panel together, and binds the buttons and keys.

import { byId, pairs, units } from "./data.js";
import { decide, load, restore, save, tally } from "./decisions.js";
import { Matrix, Network } from "./maps.js";
import { showDecision, showPair } from "./pair.js";
import { PairTable } from "./table.js";

let chosen = null;

function choose(pair) {
  if (!pair) return;
  chosen = pair;
  showPair(pair);
  table.reveal(pair);
  for (const map of maps) map.mark(pair);
}

function chooseByClick(pair) {
  choose(pair);
  // On a narrow screen the panel lies below the table.
  if (getComputedStyle(byId("pair")).position === "static") byId("pair").scrollIntoView();
}

function drawMaps() {
  const { shown } = table;
  const involved = new Set(shown.flatMap((pair) => [pair.source, pair.target]));
  const zoomed = table.filtersUnits && involved.size > 0;
  const among = [...units.label.keys()].filter((unit) => !zoomed || involved.has(unit));
  for (const map of maps) {
    map.draw(shown, among);
    map.mark(chosen);
  }
}

function afterFiltering() {
  const { shown } = table;
  drawMaps();
  choose(shown.includes(chosen) ? chosen : shown[0]);
}

function neighbour(step) {
  const { shown } = table;
  return shown[shown.indexOf(chosen) + step];
}

function refresh(changed) {
  table.update(changed);
  byId("tally").textContent = tally();
  if (chosen) showDecision(chosen);
}

/** Decide the chosen pair. Accepting or rejecting it moves on to the next. */
function judge(decision) {
  // The decision may take the pair out of the filtered table, so look ahead first.
  const following = neighbour(1);
  decide([[chosen, { decision }]]);
  refresh([chosen]);
  if (decision) choose(following);
}

const ACTIONS = {
  previous: () => choose(neighbour(-1)),
  next: () => choose(neighbour(1)),
  accept: () => judge("accept"),
  reject: () => judge("reject"),
  undo: () => judge(""),
};
const KEYS = {
  k: ACTIONS.previous,
  j: ACTIONS.next,
  arrowleft: ACTIONS.previous,
  arrowright: ACTIONS.next,
  a: ACTIONS.accept,
  r: ACTIONS.reject,
  u: ACTIONS.undo,
  n: () => byId("note").focus(),
};
/** Elsewhere these scroll the page. */
const KEYS_IN_TABLE = { arrowup: ACTIONS.previous, arrowdown: ACTIONS.next };

function onKey(event) {
  const [key, { target }] = [event.key.toLowerCase(), event];
  if (target.matches("input, select")) {
    if (key === "enter" || key === "escape") target.blur();
    return;
  }
  const action = KEYS[key] ?? (target.closest("#pairs") && KEYS_IN_TABLE[key]);
  if (!action || !chosen || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
}

function bind() {
  for (const [id, action] of Object.entries(ACTIONS)) byId(id).onclick = action;
  document.onkeydown = onKey;
  byId("note").oninput = ({ target }) => {
    decide([[chosen, { note: target.value }]]);
    table.update([chosen]);
  };
  byId("save").onclick = save;
  byId("load").onclick = () => byId("load-file").click();
  byId("load-file").onchange = async ({ target }) => {
    await load(target.files[0]);
    target.value = "";
    refresh(pairs);
  };
  for (const button of document.querySelectorAll("[data-units]")) {
    button.onclick = () => {
      table.showUnits(button.dataset.units);
      byId("review").scrollIntoView();
    };
  }
  window.onstorage = () => {
    restore();
    refresh(pairs);
  };
  window.onresize = () => {
    if (!byId("review").clientWidth) return; // as in print
    drawMaps();
    if (chosen) showPair(chosen);
  };
}

restore();
const table = new PairTable(chooseByClick, afterFiltering);
const maps = [new Matrix(byId("matrix"), chooseByClick), new Network(byId("network"), chooseByClick)];
// Only now that nothing has failed does the review replace the still pictures.
document.body.classList.add("scripted");
bind();
afterFiltering();
byId("tally").textContent = tally();
