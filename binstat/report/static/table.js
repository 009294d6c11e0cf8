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
  const decided = (pair) =>
    [decision(pair) && `${decision(pair)}ed`, decisionOf(pair).dispute && "disputed"].filter(Boolean).join(", ");
  const metadata = units.metadata.filter(([name]) => !["x", "y", "z"].includes(name));
  return [
    ...ends.map((end) => ({
      ...column(end, "num", (pair) => pair[end], (pair) => units.label[pair[end]]),
      orderSequence: ["asc", "desc"],
    })),
    column("test", "string", status, status, tone),
    column("score", "num", (pair) => Math.abs(pair.score), (pair) => number(pair.score)),
    numeric(data.delays ? "efficacy" : "W", (pair) => pair.weight),
    ...(data.delays ? [numeric("delay (ms)", (pair) => pair.delay && 1e3 * pair.delay)] : []),
    column("decision", "string", decision, decided, decision),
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
function currentTest(within) {
  const wanted = Object.fromEntries(new FormData(form));
  const typed = wanted.value.trim();
  const fits = (unit) => matches(fields[wanted.field][1][unit], typed);
  const [rows, members] = [within?.rows, within?.units].map((list) => list && new Set(list));
  const tests = {
    kind: (pair) => pair.kind === wanted.kind,
    sign: (pair) => Math.sign(pair.score) === Number(wanted.sign),
    score: (pair) => Math.abs(pair.score) >= Number(wanted.score),
    earliest: (pair) => 1e3 * pair.delay >= Number(wanted.earliest) - 1e-9,
    latest: (pair) => 1e3 * pair.delay <= Number(wanted.latest) + 1e-9,
    doubt: (pair) => (doubtOf(pair) || "none") === wanted.doubt,
    decision: (pair) => {
      const { decision, dispute } = decisionOf(pair);
      return wanted.decision === "disputed" ? dispute : (decision || "none") === wanted.decision;
    },
    value: (pair) => {
      if (wanted.end === "either") return fits(pair.source) || fits(pair.target);
      return wanted.end === "both" ? fits(pair.source) && fits(pair.target) : fits(pair[wanted.end]);
    },
  };
  const active = Object.keys(tests).filter((name) => wanted[name].trim());
  // A pair that is listed for no other reason joins the table with a finding or a decision.
  const listed = (pair) => {
    if (rows) return rows.has(pair.index);
    if (members && !(members.has(pair.source) && members.has(pair.target))) return false;
    return pair.kind !== "other" || Object.values(decisionOf(pair)).some(Boolean);
  };
  return (pair) => listed(pair) && active.every((name) => tests[name](pair));
}

function offerValues() {
  const values = [...new Set(fields[form.elements.field.value][1])].slice(0, 300);
  byId("values").replaceChildren(...values.map((value) => new Option(value ?? "")));
}

export class PairTable {
  /** What it is narrowed to besides the filters: {title, and rows or units}, or null. */
  within = null;

  /**
   * `clicked` is called with a pair that was clicked, `turned` with the first of a page that hides
   * the chosen pair, and `filtered` when the filters changed.
   */
  constructor(clicked, turned, filtered) {
    form.elements.field.append(...fields.map(([name], i) => new Option(name, i)));
    const doubts = [...new Set(pairs.map(doubtOf))].filter(Boolean);
    form.elements.doubt.append(...doubts.map((doubt) => new Option(doubt)));
    offerValues();

    this.test = currentTest(null);
    jQuery.fn.dataTable.ext.search.push((_settings, _cells, index) => pairs[index] === this.guest || this.test(pairs[index]));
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
      if (pair) clicked(pair);
    });
    // The user sorts or turns the page, and the table has been drawn once the event is over.
    this.api.on("page order", () => setTimeout(() => {
      const page = this.api.rows({ page: "current" }).data().toArray();
      if (page.length && !page.includes(this.chosen)) turned(page[0]);
    }));

    form.oninput = (event) => {
      if (event.target.name === "field") offerValues();
      this.refilter();
      filtered();
    };
    form.onreset = (event) => {
      event.preventDefault();
      this.narrow(null);
      filtered();
    };
    form.onsubmit = (event) => event.preventDefault();
    this.unfiltered = this.view.filters;
  }

  refilter() {
    this.guest = null;
    this.test = currentTest(this.within);
    byId("within").hidden = !this.within;
    byId("within").firstElementChild.textContent = this.within?.title;
    this.api.draw();
  }

  /** All that decides which rows are shown, and in which order. */
  get view() {
    const filters = Object.fromEntries(new FormData(form));
    const order = this.api.order().map(([column, direction]) => [column, direction]);
    return { filters, within: this.within, order };
  }

  set view({ filters, within, order }) {
    for (const [name, value] of Object.entries(filters)) form.elements[name].value = value;
    offerValues();
    this.within = within;
    this.api.order(order);
    this.refilter();
  }

  /** Show only what lies `within`, without any filter. */
  narrow(within) {
    this.view = { ...this.view, filters: this.unfiltered, within };
  }

  /** The pairs that pass the filters, in the table's order. */
  get shown() {
    return this.api.rows({ search: "applied", order: "applied" }).data().toArray();
  }

  get filtersUnits() {
    return Boolean(form.elements.value.value.trim() || this.within);
  }

  /** Mark a pair, and turn to its page. One that the filters hide joins the table meanwhile. */
  reveal(pair) {
    this.chosen = pair;
    const guest = pair && !this.test(pair) ? pair : null;
    if (guest !== this.guest) {
      this.guest = guest;
      this.api.draw(false);
    }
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
