// The table of pairs and its filters. DataTables sorts it and divides it into pages.

import { byId, data, doubtOf, element, number, pairs, probability, status, tone, units } from "./data.js";
import { decisionOf } from "./decisions.js";

const form = byId("filters");
const fields = [["label", units.label], ...units.metadata];
/** The table has columns for so many kinds of metadata; the filter offers all. */
const METADATA_COLUMNS = 4;

/** A column that sorts by `value` and shows `text`. DataTables takes markup, so text is escaped. */
function column(title, type, value, text = value, style = () => "") {
  const markup = (content, className = "") =>
    Object.assign(element("span", `${content ?? ""}`), { className }).outerHTML;
  const render = (_, purpose, pair) =>
    purpose === "display" ? markup(text(pair), style(pair)) : value(pair);
  const orderSequence = type === "num" ? ["desc", "asc"] : ["asc", "desc"];
  return { title: markup(title), data: null, type, render, orderSequence, searchable: false };
}

function columns() {
  const numeric = (title, value, format = number) =>
    column(title, "num", value, (pair) => format(value(pair)));
  const ends = ["source", "target"];
  const decision = (pair) => decisionOf(pair).decision;
  const metadata = units.metadata.filter(([name]) => !["x", "y", "z"].includes(name));
  return [
    ...ends.map((end) => ({
      ...column(end, "num", (pair) => pair[end], (pair) => units.label[pair[end]]),
      orderSequence: ["asc", "desc"],
    })),
    column("result", "string", status, status, tone),
    column("score", "num", (pair) => Math.abs(pair.score), (pair) => number(pair.score)),
    numeric(data.delays ? "efficacy" : "W", (pair) => pair.weight),
    ...(data.delays ? [numeric("delay (ms)", (pair) => pair.delay && 1e3 * pair.delay)] : []),
    column("decision", "string", decision, (pair) => decision(pair) && `${decision(pair)}ed`, decision),
    column("doubt", "string", doubtOf),
    numeric("q", (pair) => pair.q_value, probability),
    ...metadata.slice(0, METADATA_COLUMNS).flatMap(([name, values]) => {
      const type = values.some((value) => typeof value === "string") ? "string" : "num";
      return ends.map((end) => column(`${end} ${name}`, type, (pair) => values[pair[end]]));
    }),
    column("note", "string", (pair) => decisionOf(pair).note),
  ];
}

/** Whether a value is what was typed: the same text, or a number within a range such as 2..5. */
function matches(value, typed) {
  if (`${value}`.toLowerCase() === typed.toLowerCase()) return true;
  const [low, high] = typed.split("..");
  if (high === undefined || value === null || value === "") return false;
  return Number(value) >= Number(low || -Infinity) && Number(value) <= Number(high || Infinity);
}

/** The test that the filters now stand for. */
function currentTest() {
  const wanted = Object.fromEntries(new FormData(form));
  const typed = wanted.value.trim();
  const fits = (unit) => matches(fields[wanted.field][1][unit], typed);
  const concerned = new Set(wanted.units.split(",").filter(Boolean).map(Number));
  const tests = {
    kind: (pair) => pair.kind === wanted.kind,
    sign: (pair) => Math.sign(pair.score) === Number(wanted.sign),
    score: (pair) => Math.abs(pair.score) >= Number(wanted.score),
    earliest: (pair) => 1e3 * pair.delay >= Number(wanted.earliest) - 1e-9,
    latest: (pair) => 1e3 * pair.delay <= Number(wanted.latest) + 1e-9,
    doubt: (pair) => (doubtOf(pair) || "none") === wanted.doubt,
    decision: (pair) => (decisionOf(pair).decision || "none") === wanted.decision,
    units: ({ source, target }) =>
      concerned.has(source) + concerned.has(target) >= Math.min(concerned.size, 2),
    value: (pair) => {
      if (wanted.end === "either") return fits(pair.source) || fits(pair.target);
      return wanted.end === "both" ? fits(pair.source) && fits(pair.target) : fits(pair[wanted.end]);
    },
  };
  const active = Object.keys(tests).filter((name) => wanted[name].trim());
  // A pair that is listed for no other reason joins the table with a finding or a decision.
  const listed = (pair) =>
    pair.kind !== "other" || wanted.units || decisionOf(pair).decision || decisionOf(pair).note;
  return (pair) => Boolean(listed(pair)) && active.every((name) => tests[name](pair));
}

function offerValues() {
  const values = [...new Set(fields[form.elements.field.value][1])].slice(0, 300);
  byId("values").replaceChildren(...values.map((value) => new Option(value ?? "")));
}

export class PairTable {
  /** `choose` is called with a pair that was clicked, and `filtered` when the filters changed. */
  constructor(choose, filtered) {
    form.elements.field.append(...fields.map(([name], i) => new Option(name, i)));
    const doubts = [...new Set(pairs.map(doubtOf))].filter(Boolean);
    form.elements.doubt.append(...doubts.map((doubt) => new Option(doubt)));
    offerValues();

    this.test = currentTest();
    jQuery.fn.dataTable.ext.search.push((_settings, _cells, index) => this.test(pairs[index]));
    this.api = jQuery("#pairs").DataTable({
      data: pairs,
      columns: columns(),
      order: [],
      pageLength: 12,
      autoWidth: false,
      layout: { topStart: null, topEnd: null, bottomEnd: { paging: { buttons: 5 } } },
      language: {
        info: "_START_ to _END_ of _TOTAL_ pairs",
        infoEmpty: "",
        infoFiltered: "",
        emptyTable: "No pair was tested.",
        zeroRecords: "No listed pair passes these filters.",
      },
      rowCallback: (row, pair) => row.classList.toggle("chosen", pair === this.chosen),
    });
    this.api.on("click", "tbody tr", (event) => {
      const pair = this.api.row(event.currentTarget).data();
      if (pair) choose(pair);
    });

    this.refilter = () => {
      this.test = currentTest();
      this.api.draw();
      filtered();
    };
    form.oninput = (event) => {
      if (event.target.name === "field") offerValues();
      this.refilter();
    };
    // The fields are emptied only after this event.
    form.onreset = () => setTimeout(() => form.oninput({ target: form.elements.field }));
    form.onsubmit = (event) => event.preventDefault();
  }

  /** The pairs that pass the filters, in the table's order. */
  get shown() {
    return this.api.rows({ search: "applied", order: "applied" }).data().toArray();
  }

  get filtersUnits() {
    return Boolean(form.elements.value.value.trim() || form.elements.units.value);
  }

  /** Show only the pairs among these units, which are positions between commas. */
  showUnits(positions) {
    form.reset();
    form.elements.units.value = positions;
  }

  /** Mark a pair, and turn to its page. */
  reveal(pair) {
    this.chosen = pair;
    const position = this.shown.indexOf(pair);
    if (position >= 0) this.api.page(Math.floor(position / this.api.page.len()));
    this.api.draw("page");
  }

  /** Show the present decisions of these pairs. */
  update(changed) {
    for (const pair of changed) this.api.row(pair.index).invalidate("data");
    this.api.draw(false);
  }
}
