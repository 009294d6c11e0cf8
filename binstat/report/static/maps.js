// The matrix and the network. Each has a canvas for all pairs, and one above for the chosen pair.

import { COLOURS, data, INK, nameOf, pairs, tone, units } from "./data.js";

/** Up to so many units are named. */
const NAMED = 40;
const short = (unit) => units.label[unit].replace(/^.+(.{7})$/su, "…$1");

class PairMap {
  constructor(holder, choose) {
    this.holder = holder;
    [this.below, this.above] = holder.children;
    this.above.onclick = (event) => {
      const pair = this.pairAt(event);
      if (pair) choose(pair);
    };
    this.above.onmousemove = (event) => {
      const pair = this.pairAt(event);
      this.above.title = pair ? nameOf(pair) : "";
    };
  }

  /** An empty canvas of the holder's size, sharp on any screen. */
  pen(canvas) {
    canvas.width = canvas.height = this.size * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "10px sans-serif";
    return pen;
  }

  /** Draw these pairs among these units. */
  draw(shown, among) {
    this.size = this.holder.clientWidth;
    this.paint(this.pen(this.below), shown, among);
  }

  mark(pair) {
    const pen = this.pen(this.above);
    if (pair && this.has(pair.source) && this.has(pair.target)) this.highlight(pen, pair);
  }

  pairAt({ offsetX, offsetY }) {
    let [nearest, least] = [null, this.reach];
    for (const pair of this.drawn) {
      const distance = this.distance(pair, offsetX, offsetY);
      if (distance < least) [nearest, least] = [pair, distance];
    }
    return nearest;
  }
}

export class Matrix extends PairMap {
  has = (unit) => this.rank.has(unit);
  centre = (unit) => this.margin + (this.rank.get(unit) + 0.5) * this.cell;

  distance(pair, x, y) {
    return Math.max(Math.abs(this.centre(pair.source) - x), Math.abs(this.centre(pair.target) - y));
  }

  square(pair, side) {
    return [this.centre(pair.source) - side / 2, this.centre(pair.target) - side / 2, side, side];
  }

  paint(pen, shown, among) {
    const named = among.length <= NAMED;
    const longest = named ? Math.max(...among.map((unit) => pen.measureText(short(unit)).width)) : 0;
    this.rank = new Map(among.map((unit, i) => [unit, i]));
    this.margin = longest + 8;
    this.cell = (this.size - this.margin - 6) / among.length;
    this.reach = Math.max(this.cell / 2, 4);
    // The pairs that the table does not list stand pale behind the others.
    const pale = pairs.filter(
      (pair) => pair.kind === "other" && this.has(pair.source) && this.has(pair.target),
    );
    this.drawn = [...shown, ...pale];
    for (const pair of [...this.drawn].reverse()) {
      const strength = Math.min(Math.abs(pair.score) / 10, 1);
      pen.globalAlpha = tone(pair) === "flat" ? 0.06 + strength : 0.55 + 0.45 * strength;
      pen.fillStyle = COLOURS[tone(pair)];
      pen.fillRect(...this.square(pair, Math.max(this.cell - 1, 2)));
    }
    Object.assign(pen, { globalAlpha: 1, fillStyle: INK, textBaseline: "middle" });
    for (const unit of named ? among : []) {
      pen.textAlign = "right";
      pen.fillText(short(unit), this.margin - 3, this.centre(unit));
      pen.save();
      pen.rotate(-Math.PI / 2);
      pen.textAlign = "left";
      pen.fillText(short(unit), 3 - this.margin, this.centre(unit));
      pen.restore();
    }
  }

  highlight(pen, pair) {
    Object.assign(pen, { strokeStyle: INK, lineWidth: 2 });
    pen.strokeRect(...this.square(pair, Math.max(this.cell, 8)));
  }
}

export class Network extends PairMap {
  reach = 8;
  has = (unit) => this.places.has(unit);

  /** Points along a pair's arrow, whose bend keeps the two directions apart. */
  curve(pair) {
    const [[x, y], [endX, endY]] = [this.places.get(pair.source), this.places.get(pair.target)];
    const [dx, dy] = [endX - x, endY - y];
    const steps = Math.min(Math.ceil(Math.hypot(dx, dy) / 8) + 3, this.crowded ? 8 : 60);
    return Array.from({ length: steps + 1 }, (_, i) => {
      const [along, bend] = [i / steps, 0.3 * (i / steps) * (1 - i / steps)];
      return [x + along * dx - bend * dy, y + along * dy + bend * dx];
    });
  }

  distance(pair, x, y) {
    const inner = this.curves.get(pair).slice(1, -1);
    return Math.min(...inner.map((point) => Math.hypot(point[0] - x, point[1] - y)));
  }

  arrow(pen, points, colour, width) {
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: width });
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.stroke();
    if (width < 1) return;
    const [[fromX, fromY], [x, y]] = points.slice(-2);
    pen.save();
    pen.translate(x, y);
    pen.rotate(Math.atan2(y - fromY, x - fromX));
    pen.fill(new Path2D(`M-3,0 l${-4 - 2 * width},${1.5 + width} v${-3 - 2 * width} z`));
    pen.restore();
  }

  place(among) {
    const ranges = [0, 1].map((axis) => {
      const values = among.map((unit) => units.place[unit][axis]);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      return { middle: (low + high) / 2, span: high - low };
    });
    const widest = Math.max(ranges[0].span, ranges[1].span);
    const position = (value, axis) => {
      const span = (data.toScale ? widest : ranges[axis].span) || 1;
      const share = ((value - ranges[axis].middle) / span) * (axis ? -1 : 1);
      return this.size / 2 + share * (this.size - 44);
    };
    this.places = new Map(among.map((unit) => [unit, units.place[unit].map(position)]));
  }

  paint(pen, shown, among) {
    this.place(among);
    const passed = shown.filter((pair) => tone(pair) !== "flat");
    this.drawn = passed.length ? passed : shown;
    this.crowded = this.drawn.length > 500;
    this.curves = new Map(this.drawn.map((pair) => [pair, this.curve(pair)]));
    pen.globalAlpha = this.crowded ? 0.4 : 0.8;
    for (const [pair, points] of this.curves) {
      this.arrow(pen, points, COLOURS[tone(pair)], this.crowded ? 0.5 : 1.1);
    }
    Object.assign(pen, { globalAlpha: 1, fillStyle: INK, textAlign: "center" });
    for (const [unit, [x, y]] of this.places) {
      pen.beginPath();
      pen.arc(x, y, among.length > 200 ? 1 : 2.5, 0, 2 * Math.PI);
      pen.fill();
      if (among.length <= NAMED) pen.fillText(short(unit), x, y + (y > this.size / 2 ? 14 : -7));
    }
  }

  highlight(pen, pair) {
    this.arrow(pen, this.curve(pair), INK, 2.5);
  }
}
