// Draws a line chart in SVG: one series, a base line, the last value, and a reading under the pointer.

import { empty, fixed } from "./format.js";

const MARGIN = { top: 8, bottom: 20, left: 2 };
const CHARACTER_PX = 6.6;

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function roundValues(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(0.01, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

export class Chart {
  constructor(box) {
    this.box = box;
    new ResizeObserver(() => this.plot && this.draw(this.plot)).observe(box);
    box.onpointermove = (event) => this.point(event.clientX - box.getBoundingClientRect().left);
    box.onpointerleave = () => this.point(null);
  }

  showMessage(words) {
    this.plot = null;
    this.box.replaceChildren(empty(words));
  }

  point(pointer) {
    this.pointer = pointer;
    if (this.plot) this.draw(this.plot);
  }

  // `plot` has points, from, to, base, tone, title, marks(count) giving [x, label]s, and name(point).
  draw(plot) {
    this.plot = plot;
    const { points, from, to, base } = plot;
    const [width, height] = [this.box.clientWidth, this.box.clientHeight];
    if (!width) return;
    const values = [...points.map((point) => point[1]), base ?? points[0][1]];
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const room = Math.max((most - least) * 0.08, most * 1e-4, 0.01);
    const [low, high] = [least - room, most + room];
    const right = width - fixed(most).length * CHARACTER_PX - 14;
    const floor = height - MARGIN.bottom;
    const x = (at) => MARGIN.left + ((at - from) / (to - from || 1)) * (right - MARGIN.left);
    const y = (value) => floor - ((value - low) / (high - low)) * (floor - MARGIN.top);
    const across = (value, kind) => shape("line", { class: kind, x1: 0, x2: right, y1: y(value), y2: y(value) });
    const [lastAt, last] = points.at(-1);
    const line = `M${points.map(([at, value]) => `${x(at).toFixed(1)},${y(value).toFixed(1)}`).join("L")}`;

    const svg = shape("svg", { width, height, class: plot.tone || "plain", role: "img", "aria-label": plot.title });
    for (const value of roundValues(low, high, Math.max(3, height / 40))) {
      svg.append(across(value, "grid"));
      if (Math.abs(y(value) - y(last)) > 14) svg.append(shape("text", { x: right + 8, y: y(value) + 4 }, fixed(value)));
    }
    for (const [at, label] of plot.marks(Math.max(2, Math.floor(right / 75)))) {
      const anchor = x(at) < 35 ? "start" : x(at) > right - 20 ? "end" : "middle";
      svg.append(shape("text", { x: x(at), y: height - 4, "text-anchor": anchor }, label));
    }
    if (base != null) svg.append(across(base, "base"));
    svg.append(
      shape("path", { class: "area", d: `${line}V${base == null ? floor : y(base)}H${x(points[0][0])}Z` }),
      shape("path", { class: "line", d: line }),
      shape("circle", { cx: x(lastAt), cy: y(last), r: 2.5 }),
      shape("rect", { class: "tag", x: right + 4, y: y(last) - 8, width: width - right - 4, height: 16, rx: 3 }),
      shape("text", { class: "last", x: right + 8, y: y(last) + 4 }, fixed(last)),
    );
    if (this.pointer != null) {
      const distance = (point) => Math.abs(x(point[0]) - this.pointer);
      const nearest = points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
      const [at, value] = nearest;
      const side = x(at) > right / 2 ? { x: x(at) - 8, "text-anchor": "end" } : { x: x(at) + 8 };
      svg.append(
        shape("line", { class: "cursor", x1: x(at), x2: x(at), y1: 0, y2: floor }),
        shape("circle", { cx: x(at), cy: y(value), r: 3.5 }),
        shape("text", { class: "reading", y: 14, ...side }, `${plot.name(nearest)} · ${fixed(value)}`),
      );
    }
    this.box.replaceChildren(svg);
  }
}
