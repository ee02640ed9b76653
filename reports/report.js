"use strict";

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const rising = heading.getAttribute("aria-sort") !== "ascending";
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
  const rows = [...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
    const [hasA, hasB] = ["value" in a.dataset, "value" in b.dataset];
    if (hasA !== hasB) return hasA ? -1 : 1;
    const order = hasA
      ? a.dataset.value - b.dataset.value
      : a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    return rising ? order : -order;
  });
  body.append(...rows);
}

for (const heading of document.querySelectorAll("th[scope=col]")) {
  heading.addEventListener("click", () => sortBy(heading));
  heading.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(heading));
}

function add(parent, tag, attributes, words) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (words !== undefined) node.textContent = words;
  parent.append(node);
  return node;
}

const pairs = (flat) => flat.flatMap((re, i) => (i % 2 ? [] : [[re, flat[i + 1]]]));
const line = (svg, spots, stroke, width) =>
  add(svg, "polyline", { points: spots.join(" "), fill: "none", stroke, "stroke-width": width });

function overlay(svg, measured, model) {
  for (const [cx, cy] of measured) add(svg, "circle", { cx, cy, r: 2.2, fill: "none", stroke: "#0072B2" });
  line(svg, model, "#D55E00", 1.6);
}

function smith(parent, name, measured, model) {
  const svg = add(parent, "svg", { viewBox: "0 0 300 230", role: "img", "aria-label": name });
  const reach = Math.max(1, ...[...measured, ...model].map((z) => Math.hypot(...z)));
  const place = ([re, im]) => [150 + (108 * re) / reach, 115 - (108 * im) / reach];
  const gamma = (r, x) => [r * r + x * x - 1, 2 * x].map((part) => part / ((r + 1) ** 2 + x * x));
  const steps = Array.from({ length: 81 }, (_, i) => Math.tan(((i - 40) * Math.PI) / 80.01));
  for (const k of [0, 0.2, 0.5, 1, 2, 5]) {
    line(svg, steps.map((t) => place(gamma(k, t * (1 + k)))), "#ccc", 0.7);
    for (const x of [k, -k]) line(svg, steps.slice(40).map((t) => place(gamma(t * (1 + k), x))), "#ccc", 0.7);
  }
  overlay(svg, measured.map(place), model.map(place));
  add(svg, "text", { x: 30, y: 18 }, name);
}

function scale(values, from, to) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const rough = (most - least || 1) / 5;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((k) => k * decade >= rough);
  const first = Math.floor(least / step);
  const count = Math.max(Math.ceil(most / step) - first, 1);
  const ticks = Array.from({ length: count + 1 }, (_, i) => Number(((first + i) * step).toPrecision(10)));
  return { ticks, at: (value) => from + ((to - from) * (value / step - first)) / count };
}

function chart(parent, title, f, measured, model) {
  const svg = add(parent, "svg", { viewBox: "0 0 300 230", role: "img", "aria-label": title });
  const x = scale(f, 48, 288);
  const y = scale([...measured, ...model], 195, 22);
  for (const tick of x.ticks) {
    line(svg, [[x.at(tick), 22], [x.at(tick), 195]], "#ddd", 0.7);
    add(svg, "text", { x: x.at(tick), y: 208, "text-anchor": "middle" }, tick);
  }
  for (const tick of y.ticks) {
    line(svg, [[48, y.at(tick)], [288, y.at(tick)]], "#ddd", 0.7);
    add(svg, "text", { x: 44, y: y.at(tick) + 4, "text-anchor": "end" }, tick);
  }
  const spots = (values) => values.map((value, i) => [x.at(f[i]), y.at(value)]);
  overlay(svg, spots(measured), spots(model));
  add(svg, "text", { x: 48, y: 14 }, title);
  add(svg, "text", { x: 168, y: 224, "text-anchor": "middle" }, "f (GHz)");
}

function bode(parent, name, f, measured, model, withPhase) {
  const decibels = (values) => values.map((z) => 20 * Math.log10(Math.hypot(...z) || 1e-12));
  const near = (z, guide) => {
    const angle = (Math.atan2(z[1], z[0]) * 180) / Math.PI;
    return angle + 360 * Math.round((guide - angle) / 360);
  };
  let last = 0;
  const phase = model.map((z) => (last = near(z, last)));
  chart(parent, `|${name}| (dB)`, f, decibels(measured), decibels(model));
  chart(parent, `∠${name} (°)`, f, withPhase ? measured.map((z, i) => near(z, phase[i])) : [], phase);
}

for (const explorer of document.querySelectorAll(".explorer")) {
  const data = JSON.parse(explorer.querySelector("script").textContent);
  const [select, plots] = [explorer.querySelector("select"), explorer.querySelector(".plots")];
  data.points.forEach((point, index) => select.add(new Option(point.label, index)));
  const show = () => {
    const { f, curves } = data.points[select.value];
    plots.replaceChildren();
    for (const name of data.smith.length ? ["S11", "S21", "S22", "S12"] : Object.keys(curves)) {
      if (!(name in curves)) continue;
      const sides = curves[name].map(pairs);
      if (data.smith.includes(name)) smith(plots, name, ...sides);
      else bode(plots, name, f, ...sides, data.phase);
    }
  };
  select.value = data.first;
  select.addEventListener("change", show);
  show();
}
