// The panel of the chosen pair.

import { Chart, extent } from "./charts.js";
import { byId, COLOURS, data, doubtOf, element, INK, measured, nameOf, number, probability, status, tone, units, unpack } from "./data.js";
import { decisionOf } from "./decisions.js";

/** A single test agrees below this p-value, as is usual for the convolution test. */
const CONVOLUTION_LEVEL = 0.001;

/** Add a chart that takes so many of the panel's six columns. */
function addChart(columns, height, options) {
  const holder = byId("charts");
  const narrow = holder.clientWidth < 430;
  const span = narrow ? (options.half ? 3 : 6) : columns;
  const width = (Math.max(holder.clientWidth, 240) * span) / 6 - 4;
  const chart = new Chart({ ...options, width, height });
  chart.svg.style.gridColumn = `span ${span}`;
  holder.append(chart.svg);
  return chart;
}

/**
 * A chart of `values` out to `reach` ms, and a function that cuts other curves alike. It has room
 * for the curve `fit`, and on a narrow screen takes `half` the width or all of it.
 */
function lagChart(columns, height, title, values, { reach = Infinity, fit = [], half } = {}) {
  const cut = (curve) => curve.filter((_, i) => Math.abs(data.lags[i]) <= reach);
  const [lags, shown] = [cut(data.lags), cut(values)];
  const edge = lags.at(-1) + (lags[1] - lags[0]) / 2;
  const ranges = { xRange: [-edge, edge], yRange: extent([...shown, ...cut(fit)]) };
  const chart = addChart(columns, height, { title, xLabel: "lag (ms)", half, ...ranges });
  if (data.counts) chart.bars(lags, shown);
  else chart.line(lags, shown, INK);
  chart.vertical(0);
  return { chart, lags, cut };
}

function drawCounts(pair) {
  const [counts, background, effect] = ["counts", "background", "effect"].map((name) =>
    unpack(data[name][pair.index]),
  );
  const fit = background.map((value, i) => value + effect[i]);
  const colour = COLOURS[tone(pair) === "flat" ? "held" : tone(pair)];
  const step = data.lags[1] - data.lags[0];
  const [delay, stop] = [1e3 * pair.delay, 1e3 * (pair.window_stop ?? pair.delay)];
  const near = Math.max(10, 5 * step, Math.min(1.3 * stop, delay + 10));
  for (const [title, reach] of [["Counts, near", near], ["Counts, wide", Infinity]]) {
    const { chart, lags, cut } = lagChart(3, 190, title, counts, { reach, fit });
    if (pair.window_stop) chart.shade(1e3 * pair.window_start, 1e3 * pair.window_stop, colour);
    chart.line(lags, cut(fit), colour);
    chart.line(lags, cut(background), INK, 1.2);
  }
}

function drawCourse(pair) {
  const [excess, error] = [data.excess[pair.index], data.excessError[pair.index]];
  const [minutes, seconds] = [[data.duration / 60, "observed (min)"], [data.duration, "observed (s)"]];
  const [length, xLabel] = data.trials > 1 ? [data.trials, "trial"] : data.duration > 300 ? minutes : seconds;
  const points = excess
    .map((value, i) => [((i + 0.5) * length) / excess.length, value, 2 * error[i]])
    .filter((point) => point[1] !== null);
  const chart = addChart(2, 135, {
    title: "Excess through time",
    xLabel,
    xRange: [0, length],
    yRange: extent(points.flatMap(([, value, margin]) => [value - margin, value + margin])),
  });
  for (const point of points) chart.point(...point, COLOURS[tone(pair)]);
}

function drawCharts(pair) {
  byId("charts").replaceChildren();
  if (!(data.counts ?? data.covariance)?.[pair.index]) return;
  if (data.counts) drawCounts(pair);
  else lagChart(6, 200, "Covariance", unpack(data.covariance[pair.index]));
  for (const end of ["source", "target"]) {
    const own = unpack(data.own[pair[end]]);
    lagChart(data.counts ? 2 : 3, 135, `The ${end} with itself`, own, { half: true });
  }
  if (data.excess) drawCourse(pair);
}

function convolutionVerdict(pair) {
  const p = data.convolution?.[pair.index];
  if (p === undefined || p === null) return null;
  if (pair.score < 0) return "looks for peaks only";
  const finds = p < CONVOLUTION_LEVEL;
  const [from, to] = data.convolutionDelays;
  if (!finds && (pair.delay < from || pair.delay > to)) {
    return `looks at ${number(1e3 * from)} to ${number(1e3 * to)} ms only`;
  }
  const agrees = finds === (pair.kind !== "miss" && pair.kind !== "other");
  const verdict = `${agrees ? "agrees" : "disagrees"}: ${finds ? "a" : "no"} peak`;
  return `${verdict} (p ${p < 1e-10 ? "" : "= "}${probability(p)})`;
}

const coupling = (pair) => measured(pair.coupling, pair.coupling_se);

function factsOf(pair) {
  const share = (value) => (value > 0.999 ? "> 0.999" : number(value, value > 0.99 ? 3 : 2));
  // The lagged test measures such a pair as if it had a typical synapse.
  const isUnlikely = (pair.probability ?? 1) < 0.5;
  const detectable = pair.score < 0 ? pair.detectable_inhibition : pair.detectable;
  return {
    probability: typeof pair.probability === "number" ? share(pair.probability) : null,
    [data.delays ? "efficacy" : "W"]: measured(pair.weight, data.delays ? pair.efficacy_se : pair.W_se),
    "J/σ": data.delays ? null : coupling(pair),
    "network's W": typeof pair.network_W === "number" ? measured(pair.network_W, pair.network_W_se) : null,
    delay: !data.delays || pair.delay === null ? null : `${number(1e3 * pair.delay)} ms${isUnlikely ? " (assumed)" : ""}`,
    score: `${number(pair.score)} (q: ${probability(pair.q_value)})`,
    detectable: detectable ? number(detectable, 2) : null,
    "convolution test": convolutionVerdict(pair),
    "seen in": ["neither half", "one half only", "both halves"][pair.seen] ?? null,
  };
}

function unitRows(pair) {
  const rates = units.events.map((count) => (count === null ? null : count / data.duration));
  const columns = [
    [`${data.event}s`, units.events, number],
    ["rate (Hz)", rates, number],
    ...units.metadata.map(([name, values]) => [name, values, (value) => `${value ?? "–"}`]),
  ];
  return [
    element("tr", ...["", "source", "target"].map((title) => element("th", title))),
    ...columns.map(([name, values, format]) => {
      const cells = [pair.source, pair.target].map((unit) => element("td", format(values[unit])));
      return element("tr", element("th", name), ...cells);
    }),
  ];
}

export function showDecision(pair) {
  const { decision, note, dispute } = decisionOf(pair);
  for (const id of ["accept", "reject"]) byId(id).setAttribute("aria-pressed", decision === id);
  if (byId("note").value !== note) byId("note").value = note;
  byId("note").rows = Math.min(note.split("\n").length, 6);
  byId("accept").disabled = !pair.score;
  const remark = dispute || (pair.score ? "" : "With a score of 0 it has no sign, and cannot be accepted.");
  Object.assign(byId("pair-remark"), { textContent: remark, hidden: !remark });
}

export function showPair(pair) {
  byId("pair-body").hidden = !pair;
  byId("pair-name").textContent = pair ? nameOf(pair) : "No pair to show";
  for (const id of ["pair-kind", "pair-couplings"]) byId(id).replaceChildren();
  if (!pair) return;
  byId("pair-kind").textContent = [status(pair), doubtOf(pair)].filter(Boolean).join(" · ");
  byId("pair-kind").className = tone(pair);
  drawCharts(pair);
  const facts = Object.entries(factsOf(pair)).filter(([, text]) => text !== null);
  byId("pair-facts").replaceChildren(
    ...facts.flatMap(([name, text]) => [element("dt", name), element("dd", text)]),
  );
  byId("pair-units").replaceChildren(...unitRows(pair));
  const W = measured(pair.W, pair.W_se);
  byId("pair-couplings").append(`The chosen pair, ${nameOf(pair)}: W = ${W}, J/σ = ${coupling(pair)}.`);
  showDecision(pair);
}
