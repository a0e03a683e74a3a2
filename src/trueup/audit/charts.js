// Draws on demand the charts that plotting.py describes. Every style, size and rule of ticks is from
// there, and a test holds the two to the same SVG.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
const { styles: STYLES, frame: FRAME, ticks: TICKS } = JSON.parse(document.getElementById("design").textContent);

// Make an element. Children that are strings become text nodes, never markup.
function make(tag, attributes = {}, ...children) {
  const drawn = ["svg", "path", "line", "text"].includes(tag);
  const node = drawn ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(2).filter((child) => child !== null && child !== undefined));
  return node;
}

function format(value, digits = 4) {
  if (typeof value !== "number") return String(value ?? "");
  if (!Number.isFinite(value)) return "";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e13)) return value.toExponential(Math.min(digits, 3) - 1);
  const whole = Math.ceil(Math.log10(size + 1));
  return value.toLocaleString("en", { maximumSignificantDigits: Math.max(digits, whole) });
}

function ticks(values) {
  let low = values.reduce((a, b) => Math.min(a, b));
  let high = values.reduce((a, b) => Math.max(a, b));
  const size = Math.max(Math.abs(low), Math.abs(high)) || 1;
  if (high - low < TICKS.flat * size) [low, high] = [low - 0.01 * size, high + 0.01 * size];
  const rough = (high - low) / TICKS.steps;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * TICKS.factors.find((factor) => factor * power >= rough);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step);
}

// Pair each tick with its label.
function labelled(values) {
  const [unit, suffix] = TICKS.units.find(([size]) => values.some((value) => Math.abs(value) >= size)) ?? [1, ""];
  const spelt = (value) => (Math.abs(value) < 1e-4 ? value.toExponential() : format(value, 6));
  return values.map((value) => [value, value ? spelt(+(value / unit).toPrecision(6)) + suffix : "0"]);
}

// An axis on which the periods lie at `from`, `from` + 1 and so on.
function periodAxis(periods, from = 0) {
  const years = periods.flatMap((period, t) => (/-(01|Q1)$/.test(period) ? [[from + t, period.slice(0, 4)]] : []));
  const marks = years.filter((_, at) => at % Math.ceil(years.length / TICKS.years) === 0);
  return { ends: [from, from + Math.max(periods.length - 1, 1)], marks: years.length ? marks : [[from, periods[0]]] };
}

// Split points into runs without gaps.
function runs(points) {
  const found = [[]];
  for (const point of points) {
    if (point.every(Number.isFinite)) found.at(-1).push(point);
    else found.push([]);
  }
  return found.filter((run) => run.length);
}

function path(style, outlines, zero) {
  const { shape, attributes } = STYLES[style];
  const glyph = STYLES[style].glyph.replace("{zero}", zero);
  const steps = outlines.map((outline) => {
    const points = outline.map((point) => point.join(" "));
    return shape === "marks" ? points.map((point) => `M${point}${glyph}`).join("") : `M${points.join("L")}${shape === "line" ? glyph : "Z"}`;
  });
  return make("path", { class: style, ...attributes, d: steps.join("") });
}

function swatch(style) {
  const outline = { line: [[1, 5], [25, 5]], marks: [[13, 5]] }[STYLES[style].shape] ?? [[0, 0], [26, 0], [26, 10], [0, 10]];
  return make("svg", { width: 26, height: 10 }, path(style, [outline], 10));
}

// Each layer has a `style`, `points` and perhaps a `label`. An `axis` has its `ends`, and `marks` of
// [x, label] that begin a stretch. Without one, x is a number.
function chart(title, layers, axis, { width = FRAME.width, note } = {}) {
  layers = layers.filter((layer) => layer && runs(layer.points).length);
  if (!layers.length) return null;
  const points = layers.flatMap((layer) => runs(layer.points).flat());
  const levels = ticks(points.flatMap((point) => point.slice(1)));
  const across = axis?.ends ?? ticks(points.map(([x]) => x));
  const place = (value, scale, from, to) => +(from + Math.min(Math.max((value - scale[0]) / (scale.at(-1) - scale[0]), 0), 1) * (to - from)).toFixed(1);
  const x = (value) => place(value, across, FRAME.left, width - FRAME.right);
  const y = (value) => place(value, levels, FRAME.bottom, FRAME.top);
  const text = (words, x, y, anchor) => make("text", { "text-anchor": anchor, "font-size": FRAME.font, x, y, fill: FRAME.text }, words);
  const grid = labelled(levels).map(([level, label]) => [
    make("line", { x1: FRAME.left, x2: width - FRAME.right, y1: y(level), y2: y(level), stroke: level ? FRAME.rule : FRAME.text }),
    text(label, FRAME.left - 6, y(level) + 3.5, "end"),
  ]);
  const marks = (axis?.marks ?? labelled(across)).map(([at, label]) => {
    const rule = make("line", { x1: x(at), x2: x(at), y1: FRAME.top, y2: FRAME.bottom + (axis ? 16 : 4), stroke: FRAME.rule });
    const length = FRAME.letter * label.length;
    if (!axis) return [rule, text(label, x(at), FRAME.bottom + 15, x(at) + length / 2 <= width ? "middle" : "end")];
    return [rule, x(at) + 3 + length <= width ? text(label, x(at) + 3, FRAME.bottom + 15, "start") : null];
  });
  const outline = (style, run) => {
    const placed = run.map(([at, ...heights]) => [x(at), ...(STYLES[style].shape === "span" ? [FRAME.bottom, FRAME.top] : heights.map(y))]);
    return placed[0].length === 2 ? placed : [...placed.map(([at, low]) => [at, low]), ...placed.map(([at, , high]) => [at, high]).reverse()];
  };
  const paths = layers.map(({ style, points }) => path(style, runs(points).map((run) => outline(style, run)), y(0)));
  const key = layers.filter((layer) => layer.label).map(({ style, label }) => make("span", {}, swatch(style), " ", label));
  return make(
    "figure",
    width > FRAME.width ? { class: "wide" } : {},
    make("figcaption", {}, make("h3", {}, title), make("p", { class: "key quiet" }, key, note)),
    make("svg", { role: "img", "aria-label": `Chart of ${title}`, viewBox: `0 0 ${width} ${FRAME.height}` }, grid, marks, paths),
  );
}
