// The matrix and the network. Each has a canvas for all pairs, and one above for the chosen pair.

import { byId, COLOURS, counted, data, INK, nameOf, number, pairs, tone, units } from "./data.js";

/** Up to so many units or groups are named. More units are shown in groups. */
const NAMED = 40;
/** With more arrows between the groups, those within them could not be seen. */
const CROSSING = 100;
/** The score at which a cell has its full colour. */
const FULL_SCORE = 10;
const shortened = (text) => text.replace(/^.+(.{7})$/su, "…$1");
const short = (unit) => shortened(units.label[unit]);
const menu = byId("grouping").lastElementChild;

/** Offer the properties that divide the units into a few groups. The likeliest one is chosen. */
export function offerGroupings(redraw) {
  const likely = [data.by, "well", "probe", "shank", "tetrode", "area", "recording"];
  const most = Math.min(100, units.label.length / 2);
  const names = units.metadata
    .filter(([, values]) => new Set(values).size > 1 && new Set(values).size <= most)
    .map(([name]) => name);
  menu.append(new Option("their order", ""), ...names.map((name) => new Option(name, name)));
  menu.value = likely.find((name) => names.includes(name)) ?? "";
  menu.onchange = redraw;
  byId("grouping").hidden = !names.length || units.label.length <= NAMED;
}

/** Groups of {name, title, units}: by the chosen property, or else runs of units. Null for few. */
export function groupsOf(among) {
  if (among.length <= NAMED) return null;
  const values = units.metadata.find(([name]) => name === menu.value)?.[1] ?? [];
  const valueAt = (unit) => `${values[unit] ?? ""}` || "none";
  const names = [...new Set(among.map(valueAt))].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  if (names.length > 1) {
    const members = (name) => among.filter((unit) => valueAt(unit) === name);
    return names.map((name) => ({ name, title: `${menu.value} ${name}`, units: members(name), isNamed: true }));
  }
  const size = Math.max(NAMED / 2, Math.ceil(among.length / 25));
  return Array.from({ length: Math.ceil(among.length / size) }, (_, i) => {
    const run = among.slice(i * size, (i + 1) * size);
    const [first, last] = [units.label[run[0]], units.label[run.at(-1)]];
    return { name: first, title: `the units ${first} to ${last}`, units: run };
  });
}

class PairMap {
  /** A click calls `choose` with a pair, or `open` with the {title, units} of one or two groups. */
  constructor(id, choose, open) {
    this.holder = byId(id);
    [this.below, this.above] = this.holder.children;
    this.above.onclick = (event) => {
      const [groups, pair] = [this.groupsAt(event), this.pairAt(event)];
      const titles = groups.map((group) => group.title).join(" and ");
      if (groups.length) open({ title: `Only ${titles}.`, units: groups.flatMap((group) => group.units) });
      else if (pair) choose(pair);
    };
    this.above.onmousemove = (event) => {
      const [groups, pair] = [this.groupsAt(event), this.pairAt(event)];
      this.above.title = groups.map((group) => group.title).join(" → ") || (pair ? nameOf(pair) : "");
    };
  }

  /** An empty canvas of the holder's size, sharp on any screen. */
  pen(canvas) {
    canvas.width = canvas.height = this.size * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `${this.size > 450 ? 12 : 10}px sans-serif`;
    return pen;
  }

  /** Draw these pairs among these units, which may be in `groups`. */
  draw(shown, among, groups) {
    Object.assign(this, { size: this.holder.clientWidth, groups, drawn: [] });
    const how = this.paint(this.pen(this.below), shown, among);
    this.holder.parentElement.querySelector(".how").textContent = how;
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
  constructor(...actions) {
    super("matrix", ...actions);
  }

  has = (unit) => this.rank.has(unit);
  centre = (unit) => this.margin + (this.rank.get(unit) + 0.5) * this.cell;

  distance(pair, x, y) {
    return Math.max(Math.abs(this.centre(pair.source) - x), Math.abs(this.centre(pair.target) - y));
  }

  square(pair, side) {
    return [this.centre(pair.source) - side / 2, this.centre(pair.target) - side / 2, side, side];
  }

  /** The source's group and the target's, or the one that is both. */
  groupsAt({ offsetX, offsetY }) {
    const at = [offsetX, offsetY].map((x) => this.groups?.[Math.floor((x - this.margin) / this.cell)]);
    const onLabel = Math.min(offsetX, offsetY) < this.margin;
    return onLabel || at.every(Boolean) ? [...new Set(at.filter(Boolean))] : [];
  }

  paint(pen, shown, among) {
    const rows = this.groups ?? among.map((unit) => ({ name: units.label[unit], units: [unit] }));
    const names = rows.map((row) => shortened(row.name));
    this.rank = new Map(rows.flatMap((row, i) => row.units.map((unit) => [unit, i])));
    this.margin = Math.max(...names.map((name) => pen.measureText(name).width)) + 8;
    this.cell = (this.size - this.margin - 22) / rows.length;
    const how = this.groups ? this.paintGroups(pen, shown) : this.paintPairs(pen, shown);
    Object.assign(pen, { globalAlpha: 1, fillStyle: INK, textBaseline: "middle" });
    for (const [i, name] of names.entries()) {
      if (i % Math.ceil(8 / this.cell)) continue;
      const middle = this.margin + (i + 0.5) * this.cell;
      pen.textAlign = "right";
      pen.fillText(name, this.margin - 3, middle);
      pen.save();
      pen.rotate(-Math.PI / 2);
      pen.textAlign = "left";
      pen.fillText(name, 3 - this.margin, middle);
      pen.restore();
    }
    return how;
  }

  /** A strip along the bottom, on which the colour deepens from `low` to `high`. */
  scale(pen, low, high, alpha) {
    const [left, y] = [this.margin + pen.measureText(low).width + 4, this.size - 10];
    for (let i = 0; i <= 10; i++) {
      Object.assign(pen, { globalAlpha: alpha(i / 10), fillStyle: COLOURS.up });
      pen.fillRect(left + 8 * i, y - 4, 8, 8);
    }
    Object.assign(pen, { globalAlpha: 1, fillStyle: INK, textBaseline: "middle", textAlign: "left" });
    pen.fillText(low, this.margin, y);
    pen.fillText(high, left + 92, y);
  }

  /** Each block counts its pairs that passed the test, and has the colour that most of them have. */
  paintGroups(pen, shown) {
    const blocks = this.groups.map(() => this.groups.map(() => ({ up: 0, down: 0, held: 0 })));
    for (const pair of shown.filter((one) => tone(one) !== "flat")) {
      blocks[this.rank.get(pair.target)][this.rank.get(pair.source)][tone(pair)] += 1;
    }
    const total = ({ up, down, held }) => up + down + held;
    const most = Math.max(1, ...blocks.flat().map(total));
    const alpha = (share) => 0.25 + 0.75 * share;
    Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
    blocks.forEach((row, k) => {
      row.forEach((block, l) => {
        const [x, y, count] = [this.margin + l * this.cell, this.margin + k * this.cell, total(block)];
        const usual = Object.keys(block).reduce((a, b) => (block[b] > block[a] ? b : a));
        pen.globalAlpha = count ? alpha(count / most) : k === l ? 0.2 : 0.07;
        pen.fillStyle = COLOURS[count ? usual : "flat"];
        pen.fillRect(x, y, this.cell - 1, this.cell - 1);
        Object.assign(pen, { globalAlpha: 1, fillStyle: count > 0.6 * most ? "#fff" : INK });
        if (count && this.cell > 14) pen.fillText(count, x + this.cell / 2, y + this.cell / 2, this.cell - 2);
      });
    });
    this.scale(pen, "1", counted(most, "pair"), alpha);
    return "Each block counts the calls and withheld pairs between two groups. Click one to open it.";
  }

  paintPairs(pen, shown) {
    const alpha = (strength) => 0.55 + 0.45 * strength;
    this.reach = Math.max(this.cell / 2, 4);
    // The pairs that the table does not list stand pale behind the others.
    const pale = pairs.filter(
      (pair) => pair.kind === "other" && this.has(pair.source) && this.has(pair.target),
    );
    this.drawn = [...shown, ...pale];
    for (const pair of [...this.drawn].reverse()) {
      const strength = Math.min(Math.abs(pair.score) / FULL_SCORE, 1);
      pen.globalAlpha = tone(pair) === "flat" ? 0.06 + strength : alpha(strength);
      pen.fillStyle = COLOURS[tone(pair)];
      pen.fillRect(...this.square(pair, Math.max(this.cell - 1, 2)));
    }
    this.scale(pen, "|score| 0", `${FULL_SCORE} or more`, alpha);
    return "Click a cell.";
  }

  highlight(pen, pair) {
    Object.assign(pen, { strokeStyle: INK, lineWidth: 2 });
    pen.strokeRect(...this.square(pair, Math.max(this.cell, 8)));
  }
}

export class Network extends PairMap {
  reach = 8;
  has = (unit) => this.places.has(unit);

  constructor(...actions) {
    super("network", ...actions);
  }

  groupsAt({ offsetX, offsetY }) {
    const inside = ({ x, y, side }) => Math.max(Math.abs(offsetX - x), Math.abs(offsetY - y)) < side / 2;
    return this.tiles.filter(inside).map((tile) => tile.group);
  }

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

  /** Place units in a square around (x, y). Returns the pixels to one unit of length. */
  place(among, x, y, side) {
    const turn = (i) => (2 * Math.PI * i) / among.length;
    const places = among.map((unit, i) => (data.axes ? units.place[unit] : [Math.sin(turn(i)), Math.cos(turn(i))]));
    const ranges = [0, 1].map((axis) => {
      const values = places.map((place) => place[axis]);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      return { middle: (low + high) / 2, span: high - low };
    });
    const widest = Math.max(ranges[0].span, ranges[1].span) || 1;
    const offset = (value, axis) =>
      (side * (value - ranges[axis].middle)) / ((data.toScale ? widest : ranges[axis].span) || 1);
    among.forEach((unit, i) => {
      this.places.set(unit, [x + offset(places[i][0], 0), y - offset(places[i][1], 1)]);
    });
    return side / widest;
  }

  /** Give each group a square with its name. */
  placeGroups(pen) {
    const columns = Math.ceil(Math.sqrt(this.groups.length));
    const side = this.size / columns;
    this.tiles = this.groups.map((group, i) => {
      const [x, y] = [((i % columns) + 0.5) * side, (Math.floor(i / columns) + 0.5) * side];
      Object.assign(pen, { fillStyle: "#f4f5f7", textAlign: "left" });
      pen.fillRect(x - side / 2 + 2, y - side / 2 + 2, side - 4, side - 4);
      pen.fillStyle = INK;
      pen.fillText(group.name, x - side / 2 + 6, y - side / 2 + 14, side - 10);
      this.place(group.units, x, y + 5, Math.max(side - 28, side / 2));
      return { group, x, y, side };
    });
  }

  /** A bar of a round length, in the positions' own unit. */
  scaleBar(pen, pixels) {
    const length = 10 ** Math.floor(Math.log10(this.size / 3 / pixels));
    Object.assign(pen, { fillStyle: INK, textAlign: "left" });
    pen.fillRect(8, this.size - 8, length * pixels, 2);
    pen.fillText(`${number(length)} ${data.axes[1].match(/\((.*)\)$/)?.[1] ?? ""}`, 12 + length * pixels, this.size - 4);
  }

  paint(pen, shown, among) {
    Object.assign(this, { places: new Map(), tiles: [] });
    // Runs of units mean less than their positions do.
    if (this.groups && (this.groups[0].isNamed || !data.axes)) this.placeGroups(pen);
    else {
      const pixels = this.place(among, this.size / 2, this.size / 2, this.size - 44);
      if (data.axes && data.toScale) this.scaleBar(pen, pixels);
    }
    const passed = shown.filter((pair) => tone(pair) !== "flat");
    this.drawn = passed.length ? passed : shown;
    const tileOf = new Map(this.tiles.flatMap((tile) => tile.group.units.map((unit) => [unit, tile])));
    const inner = this.drawn.filter((pair) => tileOf.get(pair.source) === tileOf.get(pair.target));
    const across = this.drawn.length - inner.length;
    if (across > CROSSING) this.drawn = inner;
    this.crowded = this.drawn.length > 500;
    this.curves = new Map(this.drawn.map((pair) => [pair, this.curve(pair)]));
    pen.globalAlpha = this.crowded ? 0.4 : 0.8;
    for (const [pair, points] of this.curves) {
      this.arrow(pen, points, COLOURS[tone(pair)], this.crowded ? 0.5 : 1.1);
    }
    Object.assign(pen, { globalAlpha: 1, fillStyle: INK, textAlign: "center" });
    for (const [unit, [x, y]] of this.places) {
      pen.beginPath();
      pen.arc(x, y, among.length > 200 ? 1.3 : 2.5, 0, 2 * Math.PI);
      pen.fill();
      if (among.length <= NAMED) pen.fillText(short(unit), x, y + (y > this.size / 2 ? 14 : -7));
    }
    const how = this.tiles.length ? "Each square holds a group. Click one to open it." : "Click an arrow.";
    const hidden = across > CROSSING && `The ${counted(across, "pair")} across groups are in the matrix only.`;
    return [!passed.length && "Grey pairs were not called.", hidden, how].filter(Boolean).join(" ");
  }

  highlight(pen, pair) {
    this.arrow(pen, this.curve(pair), INK, 2.5);
  }
}
