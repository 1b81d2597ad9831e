// A page's sliders, and its charts of the measures. film.js comes before this file.

const { films, failures, sliders, measures, look } = JSON.parse(document.getElementById("data").textContent);
const inputs = [...document.querySelectorAll(".parameter input")];
const opened = new Map();
const film = (point) => films[point] && (opened.get(point) ?? opened.set(point, new Film(films[point])).get(point));

// The films are in the order of the grid, in which the last parameter changes fastest.
const strides = sliders.map((_, k) => sliders.slice(k + 1).reduce((count, { values }) => count * values.length, 1));
const stepOf = (point, k) => Math.floor(point / strides[k]) % sliders[k].values.length;
const chosen = () => inputs.reduce((point, input, k) => point + input.valueAsNumber * strides[k], 0);

// The moment that the reader is at. It outlasts a flock whose run ended before then.
let [moment, switching] = [-Infinity, false];
const shown = (index) => switching || (moment = player.film.times[index]);
const player = playerIn(document.querySelector(".film"), film(films.findIndex(Boolean)), { ...look, shown });

function add(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

// A range of at least a tenth of its values' size, so that a measure which hardly changes looks flat.
function widened([low, high]) {
  const lacking = Math.max(0.1 * Math.max(Math.abs(low), Math.abs(high)) - (high - low), 0);
  return [low - lacking / 2, high + lacking / 2];
}

const worded = ({ words }, value) => (value === null ? "no value" : (words[value] ?? `${+value.toPrecision(3)}`));

// A measure against one slider's parameter. Faint lines are for other settings of the other sliders.
function chart(svg, { label, values, words }, along) {
  const [width, height, left, bottom] = [Math.max(svg.clientWidth, 200), 150, words.length ? 76 : 48, 38];
  const { places, values: names, label: axis } = sliders[along];
  const known = values.filter((value) => value !== null);
  const extremes = (list) => list.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
  const scale = ([low, high], from, to) => (v) => from + (to - from) * (high > low ? (v - low) / (high - low) : 0.5);
  const range = words.length ? extremes(known) : widened(extremes(known));
  const [x, y] = [scale(extremes(places), left + 8, width - 22), scale(range, height - bottom - 6, 10)];
  const say = (value) => worded({ words }, value);
  const point = chosen();
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.setAttribute("aria-label", `${label} against ${axis}. Here it is ${say(values[point])}.`);
  svg.previousElementSibling.querySelector("b").textContent = say(values[point]);
  add(svg, "path", { class: "axes", d: `M${left} 4V${height - bottom}H${width - 8}` });
  for (const value of words.length ? words.keys() : known.length ? new Set(range) : [])
    add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, say(value));
  const rising = [...places.keys()].sort((a, b) => places[a] - places[b]);
  let free = -Infinity; // so that no two labels overlap
  for (const k of rising) {
    const [name, middle] = [names[k].slice(0, 14), x(places[k])];
    if (middle - 4 * name.length < free) continue;
    add(svg, "text", { x: middle, y: height - bottom + 15, "text-anchor": "middle" }, name);
    free = middle + 4 * name.length;
  }
  add(svg, "text", { x: (left + width) / 2, y: height - 5, "text-anchor": "middle" }, axis);
  const own = point - stepOf(point, along) * strides[along];
  for (const first of [...[...values.keys()].filter((p) => stepOf(p, along) === 0 && p !== own), own]) {
    const line = rising.map((k) => [x(places[k]), values[first + k * strides[along]]]);
    // The step of no length, h0, makes a dot of a point that has no neighbours.
    const d = line.map(([at, v], k) => (v === null ? "" : `${line[k - 1]?.[1] == null ? "M" : "L"}${at} ${y(v)}h0`));
    add(svg, "path", { class: first === own ? "own" : "other", d: d.join("") });
    for (const [cx, v] of first === own ? line : []) if (v !== null) add(svg, "circle", { class: "dot", cx, cy: y(v), r: 2.5 });
  }
  if (values[point] !== null) add(svg, "circle", { class: "here", cx: x(places[stepOf(point, along)]), cy: y(values[point]), r: 6 });
}

let latest = 0; // the slider that was moved last, which the charts are drawn against
const charts = () => document.querySelectorAll(".measure svg").forEach((svg, k) => chart(svg, measures[k], latest));

function update() {
  inputs.forEach((input, k) => {
    const value = sliders[k].values[input.valueAsNumber];
    input.setAttribute("aria-valuetext", (input.parentElement.querySelector("output").value = value));
  });
  const [point, failure] = [chosen(), document.getElementById("failure")];
  failure.textContent = films[point] ? "" : `This run failed. ${failures[point]}`;
  switching = true;
  player.change(film(point), moment);
  switching = false;
  if (sliders.length) charts();
  else document.querySelectorAll(".measure b").forEach((b, k) => (b.textContent = worded(measures[k], measures[k].values[0])));
}

inputs.forEach((input, k) => (input.oninput = () => ((latest = k), update())));
if (sliders.length) new ResizeObserver(charts).observe(document.body);
// A flock that is still from the start is shown once it has taken shape.
if (!likesMotion() && sliders.length) moment = player.film?.times.at(-1) ?? moment;
update();
playOrPause(document.querySelector(".film button"), [player], likesMotion());
