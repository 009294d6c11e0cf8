// Ties the table, the maps and the pair's panel together, and binds the buttons and keys.

import { byId, pairs, units } from "./data.js";
import { annotate, canUndo, decide, load, restore, save, tally, undo } from "./decisions.js";
import { groupsOf, Matrix, Network, offerGroupings } from "./maps.js";
import { showDecision, showPair } from "./pair.js";
import { PairTable } from "./table.js";

/** The pair in the panel. It is always the marked row on the table's present page, or null. */
let chosen = null;

/** Keep the view in the browser's history, for Back and for a reload. */
function remember(method = "replaceState") {
  try {
    history[method]({ view: table.view, chosen: chosen && nameKey(chosen), page: PAGE }, "");
  } catch {
    // Browsers refuse too many changes in a short time. The next one will do.
  }
}
const nameKey = (pair) => `${pair.source} ${pair.target}`;
/** A view refers to rows by number, so it holds for this very page alone. */
const PAGE = `${document.lastModified} ${byId("data").textContent.length}`;

function recall() {
  const state = history.state?.page === PAGE ? history.state : null;
  if (state) {
    table.view = state.view;
    chosen = pairs.find((pair) => nameKey(pair) === state.chosen) ?? null;
  }
  afterFiltering();
}

function choose(pair) {
  chosen = pair ?? null;
  showPair(chosen);
  table.reveal(chosen);
  for (const map of maps) map.mark(chosen);
  remember();
}

function chooseByClick(pair) {
  choose(pair);
  // On a narrow screen the panel lies below the table.
  if (getComputedStyle(byId("pair")).position === "static" || !isInSight("pair")) byId("pair").scrollIntoView();
}

function drawMaps() {
  const { shown } = table;
  const involved = new Set(table.within?.units ?? shown.flatMap((pair) => [pair.source, pair.target]));
  const zoomed = table.filtersUnits && involved.size > 0;
  const among = [...units.label.keys()].filter((unit) => !zoomed || involved.has(unit));
  const groups = groupsOf(among);
  byId("maps").classList.toggle("many", Boolean(groups));
  for (const map of maps) {
    map.draw(shown, among, groups);
    map.mark(chosen);
  }
}

function afterFiltering() {
  const { shown } = table;
  drawMaps();
  choose(shown.includes(chosen) ? chosen : shown[0]);
}

/** Show only some rows or units, as a step that Back undoes. */
function narrow(within) {
  remember("pushState");
  table.narrow(within);
  afterFiltering();
}

function neighbour(step) {
  const { shown } = table;
  return shown[shown.indexOf(chosen) + step];
}

function showTally() {
  byId("tally").textContent = tally();
  byId("undo").disabled = !canUndo();
}

/** After these pairs' decisions changed, choose the first of the `wanted` that is still shown. */
function refresh(changed, ...wanted) {
  table.update(changed);
  showTally();
  const { shown } = table;
  choose([...wanted, chosen].find((pair) => shown.includes(pair)) ?? shown[0]);
}

/** Decide the chosen pair. Accepting or rejecting it moves on to the next. */
function judge(decision) {
  if (!chosen || (decision === "accept" && !chosen.score)) return;
  // The decision may take the pair out of the filtered table, so look around first.
  const [following, preceding] = [neighbour(1), neighbour(-1)];
  decide(chosen, decision);
  refresh([chosen], decision && following, chosen, following, preceding);
}

function takeBack() {
  if (!canUndo()) return;
  const changed = undo();
  refresh(changed);
  if (changed.length === 1) choose(changed[0]);
}

const ACTIONS = {
  previous: () => choose(neighbour(-1) ?? chosen),
  next: () => choose(neighbour(1) ?? chosen),
  accept: () => judge("accept"),
  reject: () => judge("reject"),
  clear: () => judge(""),
  undo: takeBack,
};
const LETTERS = {
  k: ACTIONS.previous,
  j: ACTIONS.next,
  a: ACTIONS.accept,
  r: ACTIONS.reject,
  c: ACTIONS.clear,
  u: ACTIONS.undo,
  n: () => byId("note").focus(),
};
const ARROWS = { arrowleft: ACTIONS.previous, arrowright: ACTIONS.next };
/** Elsewhere these scroll the page. */
const ARROWS_IN_TABLE = { ...ARROWS, arrowup: ACTIONS.previous, arrowdown: ACTIONS.next };

function isInSight(id) {
  const { top, bottom } = byId(id).getBoundingClientRect();
  return bottom > 0 && top < window.innerHeight;
}

function onKey(event) {
  const [key, { target }] = [event.key.toLowerCase(), event];
  const isField = target.matches("input, select, textarea");
  if (isField && (key === "escape" || (key === "enter" && target.id !== "note"))) target.blur();
  // Menus and numbers keep their arrows, but have no use for letters.
  if (target.matches("textarea, input[list]") || event.ctrlKey || event.metaKey || event.altKey) return;
  const arrows = target.closest("#pairs") ? ARROWS_IN_TABLE : ARROWS;
  const action = LETTERS[key] ?? (!isField && arrows[key]);
  if (!action) return;
  event.preventDefault();
  // A key that is held down may move, but not decide. Nor is a pair decided out of sight.
  if (event.repeat && action !== ACTIONS.next && action !== ACTIONS.previous) return;
  if (isInSight("pair") || isInSight("pairs")) action();
  else byId("review").scrollIntoView();
}

function bind() {
  for (const [id, action] of Object.entries(ACTIONS)) byId(id).onclick = action;
  document.onkeydown = onKey;
  // All that is typed in one go is one action to undo.
  let typedOn = null;
  byId("note").onblur = () => {
    typedOn = null;
  };
  byId("note").oninput = ({ target }) => {
    annotate(chosen, target.value, typedOn === chosen);
    typedOn = chosen;
    table.update([chosen]);
    showDecision(chosen);
    showTally();
  };
  byId("save").onclick = save;
  byId("load").onclick = () => byId("load-file").click();
  byId("load-file").onchange = async ({ target }) => {
    await load(target.files[0], () => refresh(pairs));
    target.value = "";
  };
  for (const button of document.querySelectorAll("[data-rows]")) {
    button.onclick = () => {
      const { kind, rows } = button.dataset;
      narrow({ title: `Only the pairs of this finding (${kind}).`, rows: rows.split(",").map(Number) });
      byId("review").scrollIntoView();
    };
  }
  byId("within").lastElementChild.onclick = () => narrow(null);
  offerGroupings(drawMaps);
  window.onpopstate = recall;
  window.onstorage = () => {
    restore();
    refresh(pairs);
  };
  window.onresize = () => {
    if (!byId("review").clientWidth) return; // as in print
    drawMaps();
    showPair(chosen);
  };
  window.onbeforeprint = () => {
    for (const details of document.querySelectorAll("details")) details.open = true;
  };
}

function openGroup(within) {
  narrow(within);
  byId("review").scrollIntoView();
}

restore();
const table = new PairTable(chooseByClick, choose, afterFiltering);
const maps = [Matrix, Network].map((Kind) => new Kind(chooseByClick, openGroup));
// Only now that nothing has failed does the review replace the still pictures.
document.body.classList.add("scripted");
bind();
recall();
showTally();
