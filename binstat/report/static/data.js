// The page's data, and how its numbers and texts are shown.

export const byId = (id) => document.getElementById(id);
export const data = JSON.parse(byId("data").textContent);
export const { units } = data;

/** One object for each pair. `source` and `target` are positions among the units. */
export const pairs = data.pairs.source.map((_, index) => {
  const pair = { index };
  for (const [name, column] of Object.entries(data.pairs)) pair[name] = column[index];
  return pair;
});

export const COLOURS = { up: "#c23b32", down: "#2a6fb0", held: "#d99100", flat: "#8a9099" };
export const INK = "#20262e";

/** The key in COLOURS, which is also a CSS class. */
export function tone(pair) {
  if (pair.kind === "call") return pair.sign > 0 ? "up" : "down";
  return pair.kind === "withheld" ? "held" : "flat";
}

export function status(pair) {
  if (pair.kind === "call") return pair.sign > 0 ? "excitatory" : "inhibitory";
  return pair.kind === "withheld" ? pair.kind : "not called";
}

export const endsOf = (pair) => ({ source: units.label[pair.source], target: units.label[pair.target] });
export const doubtOf = (pair) => pair.doubt || pair.caution;
export const nameOf = (pair) => `${units.label[pair.source]} → ${units.label[pair.target]}`;

/** The values of a curve that was packed as [low, step, base64]. */
export function unpack([low, step, text]) {
  return Array.from(atob(text), (character) => low + step * character.charCodeAt(0));
}

export function number(value, digits = 3) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size >= 100) return Math.round(value).toLocaleString("en-US").replace("-", "−");
  const rounded = Number(value.toPrecision(digits));
  return (size && size < 1e-4 ? rounded.toExponential() : `${rounded}`).replaceAll("-", "−");
}

export const measured = (value, error) => number(value) + (error ? ` ± ${number(error, 2)}` : "");
export const counted = (count, noun) => `${number(count, 4)} ${noun}${count === 1 ? "" : "s"}`;
export const probability = (p) => (p !== null && p < 1e-10 ? "< 1e−10" : number(p, 2));

/** An element whose children are elements or plain text, and never markup. */
export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}
