// Small SVG charts. Lines differ in dash and weight as well as colour, so they survive grey print.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
const FRAME = { left: 62, right: 452, top: 8, bottom: 188 };

// Make an element. Children that are strings become text nodes, never markup.
function make(tag, attributes = {}, ...children) {
  const drawn = ["svg", "g", "path", "line", "text"].includes(tag);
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
  if (high - low <= 1e-9 * Math.abs(high)) {
    const margin = Math.abs(high) / 10 || 1;
    [low, high] = [low - margin, high + margin];
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= (high - low) / 5);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step);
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

const SHAPES = {
  line: (points) => runs(points).map((run) => `M${run.join("L")}h0`).join(""),
  dots: (points) => runs(points).flat().map((point) => `M${point}h0`).join(""),
  crosses: (points) => runs(points).flat().map((point) => `M${point}m-2-2l4 4m0-4l-4 4`).join(""),
  bars: (points, zero) => runs(points).flat().map((point) => `M${point}V${zero}`).join(""),
  band: (points) =>
    runs(points)
      .map((run) => `M${run.map(([x, low]) => [x, low]).join("L")}L${run.map(([x, , high]) => [x, high]).reverse().join("L")}Z`)
      .join(""),
};

function swatch({ shape = "line", style }) {
  const points = shape === "band" ? [[0, 0, 10], [26, 0, 10]] : shape === "line" ? [[0, 5], [26, 5]] : [[13, shape === "bars" ? 0 : 5]];
  return make("svg", { viewBox: "0 0 26 10" }, make("path", { class: style, d: SHAPES[shape](points, 10) }));
}

// Each layer has `points` of [x, y] or [x, low, high]. `marks` are [x, label], or else are numbers.
function chart(title, layers, marks) {
  layers = layers.filter((layer) => layer && runs(layer.points).length);
  if (!layers.length) return null;
  const points = layers.flatMap((layer) => runs(layer.points).flat());
  const levels = ticks(points.flatMap((point) => point.slice(1)));
  const across = marks ? marks.range : ticks(points.map(([x]) => x));
  const place = (value, [low, high], from, to) => +(from + ((value - low) / (high - low)) * (to - from)).toFixed(1);
  const x = (value) => place(value, [across[0], across.at(-1)], FRAME.left, FRAME.right);
  const y = (value) => place(value, [levels[0], levels.at(-1)], FRAME.bottom, FRAME.top);
  const grid = levels.map((level) => [
    make("line", { x1: FRAME.left, x2: FRAME.right, y1: y(level), y2: y(level), class: level ? "" : "zero" }),
    make("text", { x: FRAME.left - 6, y: y(level) + 3.5, "text-anchor": "end" }, format(level, 6)),
  ]);
  const axis = (marks ? marks.labels : across.map((value) => [value, format(value, 6)])).map(([at, label]) => [
    make("line", { x1: x(at), x2: x(at), y1: FRAME.bottom, y2: FRAME.bottom + 4 }),
    make("text", { x: x(at), y: 203, "text-anchor": x(at) > 435 ? "end" : "middle" }, label),
  ]);
  const paths = layers.map(({ points, shape = "line", style }) => {
    const placed = points.map(([at, ...heights]) => [x(at), ...heights.map(y)]);
    return make("path", { class: style, d: SHAPES[shape](placed, y(0)) });
  });
  const key = layers.filter((layer) => layer.label).map((layer) => make("span", {}, swatch(layer), " ", layer.label));
  return make(
    "figure",
    {},
    make("figcaption", {}, make("h3", {}, title), make("p", { class: "key quiet" }, key)),
    make("svg", { viewBox: "0 0 460 210", role: "img", "aria-label": title }, grid, axis, paths),
  );
}
