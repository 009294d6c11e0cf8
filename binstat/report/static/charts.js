// Small charts as SVG: bars, lines and points with error bars.

import { COLOURS, INK, number } from "./data.js";

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** At most about so many round numbers within a range. */
function ticks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** The range of these values and of zero, with some room above. */
export function extent(values) {
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  return [low, high + 0.06 * (high - low || 1)];
}

export class Chart {
  constructor({ width, height, title, xLabel, xRange, yRange }) {
    const [left, right, top, bottom] = [42, width - 8, 20, height - 30];
    const scale = (range, from, to) => (value) =>
      from + ((value - range[0]) / (range[1] - range[0])) * (to - from);
    this.x = scale(xRange, left, right);
    this.y = scale(yRange, bottom, top);
    Object.assign(this, { xRange, yRange });
    const text = (content, x, y, anchor) => shape("text", { x, y, "text-anchor": anchor }, content);
    this.svg = shape(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
      shape("text", { x: 2, y: 11, class: "title" }, title),
      text(xLabel, (left + right) / 2, height - 3, "middle"),
      ...ticks(xRange, Math.max(3, width / 50)).map((at) =>
        text(number(at), this.x(at), bottom + 13, "middle"),
      ),
      ...ticks(yRange, 4).map((at) => text(number(at, 2), left - 4, this.y(at) + 4, "end")),
    );
    this.line(xRange, [0, 0], COLOURS.flat, 0.7);
  }

  path(xs, ys, style) {
    const points = xs.map((x, i) => `${this.x(x).toFixed(1)},${this.y(ys[i]).toFixed(1)}`);
    this.svg.append(shape("polyline", { points: points.join(" "), ...style }));
  }

  line(xs, ys, stroke, width = 1.5) {
    this.path(xs, ys, { fill: "none", stroke, "stroke-width": width, "stroke-linejoin": "round" });
  }

  bars(xs, ys) {
    const half = (xs[1] - xs[0]) / 2;
    const corners = xs.flatMap((x) => [x - half, x + half]);
    const heights = ys.flatMap((y) => [y, y]);
    const style = { fill: "#aab2bc", class: "bars" };
    this.path([corners[0], ...corners, corners.at(-1)], [0, ...heights, 0], style);
  }

  shade(start, stop, fill) {
    const [from, to] = [start, stop].map((x) => Math.min(x, this.xRange[1]));
    const [low, high] = this.yRange;
    this.path([from, from, to, to], [low, high, high, low], { fill, opacity: 0.12 });
  }

  vertical(x) {
    this.line([x, x], this.yRange, COLOURS.flat, 0.7);
  }

  point(x, y, error, fill) {
    this.line([x, x], [y - error, y + error], INK, 1);
    this.svg.append(shape("circle", { cx: this.x(x), cy: this.y(y), r: 3, fill }));
  }
}
