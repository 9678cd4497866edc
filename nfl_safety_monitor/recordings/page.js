"use strict";
// Text from the data goes in through textContent alone, so that it is never markup.
const data = JSON.parse(document.getElementById("data").textContent);
const { summary, frames } = data;
const byId = (id) => document.getElementById(id);
const slider = byId("slider");
const LEFT = 64, RIGHT = 12;
const STOPPED = summary.gated ? "gate closed" : "not verified";

function add(parent, tag, text) {
  const node = parent.appendChild(document.createElement(tag));
  if (text !== undefined) node.textContent = text;
  return node;
}

function draw(parent, tag, attributes, text) {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return node;
}

const figure = (value) => (value === null ? "none" : String(Number(value.toPrecision(3))));
const seconds = (time) => `${time.toFixed(3)} s`;
const words = (name) => name.replace("_", " ");
const range = (pair) => `[${pair.map(figure).join(", ")}]`;

function fillList(list, pairs) {
  list.replaceChildren();
  for (const [term, value] of pairs) {
    if (value === null || value === undefined || value === "") continue;
    const group = add(list, "div");
    add(group, "dt", term);
    add(group, "dd", typeof value === "number" ? Number(value.toPrecision(15)) : value);
  }
}

function addRow(table, cells, tag = "td") {
  const row = add(table, "tr");
  return cells.map((cell) => add(row, tag, cell));
}

function fillKey(key, entries) {
  for (const [style, label] of entries) {
    const entry = add(key, "span");
    draw(draw(entry, "svg", {}), "rect", { class: style, x: 1, y: 1, width: 12, height: 8 });
    entry.append(label);
  }
}

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: count + 1 }, (_, i) => Number(((first + i) * step).toPrecision(12)))
    .filter((value) => value <= high);
}

// The timeline

const span = Math.max(summary.duration, data.width);
const timeToX = (time) =>
  LEFT + Math.min(time / span, 1) * (byId("timeline").clientWidth - LEFT - RIGHT);

function drawBands(svg) {
  const band = (bin, style, y) => {
    const x = timeToX(bin.start), width = Math.max(timeToX(bin.end) - x, 2);
    draw(svg, "rect", { class: `band ${style}`, x, y, width, height: 16 });
  };
  // The worse verdicts go on top, so that a short one is not painted over.
  for (const verdict of data.verdicts) {
    data.bins.filter((bin) => bin.verdict === verdict).forEach((bin) => band(bin, verdict, 2));
  }
  data.bins.filter((bin) => bin.intervenes).forEach((bin) => band(bin, "closed", 22));
  draw(svg, "text", { x: LEFT - 6, y: 14, "text-anchor": "end" }, "verdict");
  if (summary.gated) draw(svg, "text", { x: LEFT - 6, y: 34, "text-anchor": "end" }, "gate");
}

function drawTimeline() {
  const svg = byId("timeline"), top = 50, bottom = 198;
  svg.replaceChildren();
  drawBands(svg);
  const most = Math.max(0, ...data.bins.flatMap((bin) => [bin.margin, bin.clearance])) || 1;
  const toY = (value) => bottom - (Math.max(value, 0) / most) * (bottom - top);
  for (const value of ticks(0, most, 5)) {
    draw(svg, "path", { class: "grid", d: `M${LEFT} ${toY(value)}H${timeToX(span)}` });
    draw(svg, "text", { x: LEFT - 6, y: toY(value) + 4, "text-anchor": "end" }, value);
  }
  for (const time of ticks(0, span, Math.ceil(svg.clientWidth / 90))) {
    draw(svg, "text", { x: timeToX(time), y: bottom + 16, "text-anchor": "middle" }, `${time} s`);
  }
  for (const name of ["margin", "clearance"]) {
    const pieces = data.bins.map((bin, i) => {
      if (bin[name] === null) return "";
      const pen = i && data.bins[i - 1][name] !== null ? "L" : "M";
      return `${pen}${timeToX(bin.start)} ${toY(bin[name])}H${timeToX(bin.end)}`;
    });
    draw(svg, "path", { class: name, d: pieces.join("") });
  }
  draw(svg, "line", { id: "cursor", class: "cursor", y1: 0, y2: bottom });
}

// The scene

const GROUND_SHOWN = 1.8; // metres round the tube

function viewOf(frame, axis) {
  const boxes = [...frame.tube, ...frame.recovery];
  const values = boxes.flatMap((box) => box[axis]).filter((value) => value !== null);
  if (!byId("follow").checked || !values.length) return data.view[axis];
  const low = Math.min(...values), high = Math.max(...values);
  const pad = data.ground?.includes(axis) ? GROUND_SHOWN : 0.3 * (high - low) || 0.1 * (data.view[axis][1] - data.view[axis][0]);
  return [low - pad, high + pad];
}

// Draws the axes. Returns the area inside them, and a map from a point to its pixels there.
function drawAxes(svg, frame, plane) {
  const size = [svg.clientWidth - LEFT - RIGHT, svg.clientHeight - 44].map((n) => Math.max(n, 1));
  let views = plane.map((axis) => viewOf(frame, axis));
  if (data.toScale && plane.every((axis) => data.plane.includes(axis))) {
    const unit = Math.max(...views.map(([low, high], i) => (high - low) / size[i]));
    views = views.map(([low, high], i) => [-1, 1].map((s) => (low + high + s * unit * size[i]) / 2));
  }
  const along = (i, value) => {
    const share = (value - views[i][0]) / (views[i][1] - views[i][0]);
    return Math.max(-1e6, Math.min(1e6, size[i] * (i ? 1 - share : share)));
  };
  const area = draw(svg, "svg", { x: LEFT, y: 6, width: size[0], height: size[1] });
  for (const value of ticks(...views[0], Math.ceil(size[0] / 70))) {
    const x = along(0, value);
    draw(area, "path", { class: "grid", d: `M${x} 0V${size[1]}` });
    draw(svg, "text", { x: LEFT + x, y: size[1] + 22, "text-anchor": "middle" }, value);
  }
  for (const value of ticks(...views[1], 8)) {
    const y = along(1, value);
    draw(area, "path", { class: "grid", d: `M0 ${y}H${size[0]}` });
    draw(svg, "text", { x: LEFT - 6, y: y + 10, "text-anchor": "end" }, value);
  }
  const [across, up] = plane.map((axis) => data.states[axis]);
  draw(svg, "text", { x: LEFT + size[0] / 2, y: size[1] + 40, "text-anchor": "middle" }, across);
  const turned = `translate(12 ${size[1] / 2}) rotate(-90)`;
  draw(svg, "text", { transform: turned, "text-anchor": "middle" }, up);
  return [area, ([x, y]) => [along(0, x), along(1, y)]];
}

function drawSets(area, frame, plane, toPixels) {
  const ordered = plane[0] < plane[1];
  for (const set of data.sets[ordered ? plane : [plane[1], plane[0]]] ?? []) {
    if (set.role === "goal" && frame.goal) continue;
    if (set.steps && !(frame.step <= set.steps[1] && set.steps[0] <= frame.step + data.horizon)) {
      continue;
    }
    const points = set.points.map(([a, b]) => toPixels(ordered ? [a, b] : [b, a]));
    const style = set.projected ? `${set.role} projected` : set.role;
    draw(draw(area, "polygon", { class: style, points }), "title", {}, set.name);
    const [x, y] = [0, 1].map((i) => Math.min(...points.map((point) => point[i])));
    draw(area, "text", { x: x + 2, y: y - 4 }, set.name);
  }
}

function drawObstacles(area, frame, plane, toPixels) {
  if (!data.ground || !data.ground.every((axis) => plane.includes(axis))) return;
  const place = (point) => toPixels(plane.map((axis) => point[data.ground.indexOf(axis)]));
  for (const [kind, name, index] of frame.obstacles) {
    const lines = data.outlines[index].map((line) => {
      const point = [0, 0], points = [];
      for (let i = 0; i < line.length; i += 2) {
        point[0] += line[i] * data.outlineUnit;
        point[1] += line[i + 1] * data.outlineUnit;
        points.push(place(point));
      }
      return `M${points.join("L")}h0`;
    });
    draw(draw(area, "path", { class: kind, d: lines.join("") }), "title", {}, name);
  }
}

function drawScene(frame) {
  const svg = byId("scene"), plane = ["across", "up"].map((id) => Number(byId(id).value));
  svg.replaceChildren();
  const [area, toPixels] = drawAxes(svg, frame, plane);
  const ends = (box, side) => plane.map((axis) => box[axis][side] ?? (side - 0.5) * Infinity);
  const drawBox = (box, style) => {
    const [[left, bottom], [right, top]] = [0, 1].map((side) => toPixels(ends(box, side)));
    const [width, height] = [right - left, bottom - top].map((length) => Math.max(length, 1));
    draw(area, "rect", { class: style, x: left, y: top, width, height });
  };
  const pixelsOf = (state) => toPixels(plane.map((axis) => state[axis]));
  drawSets(area, frame, plane, toPixels);
  if (frame.goal && plane.some((axis) => frame.goal[axis][0] !== null)) drawBox(frame.goal, "goal");
  drawObstacles(area, frame, plane, toPixels);
  const path = frames.filter((each) => each.state).map((each) => pixelsOf(each.state));
  draw(area, "polyline", { class: "path", points: path });
  frame.tube.forEach((box) => drawBox(box, `tube ${frame.verdict}`));
  frame.recovery.forEach((box) => drawBox(box, "recovery"));
  draw(area, "polyline", { class: "counterexample", points: frame.counterexample.map(pixelsOf) });
  if (frame.state) {
    const [cx, cy] = pixelsOf(frame.state);
    draw(area, "circle", { class: "robot", cx, cy, r: 3.5 });
  }
}

function show(index = Number(slider.value)) {
  const frame = frames[index];
  slider.value = index;
  slider.setAttribute("aria-valuetext", seconds(frame.time));
  for (const end of ["x1", "x2"]) byId("cursor").setAttribute(end, timeToX(frame.time));
  fillList(byId("cycle"), [
    ["Time", seconds(frame.time)],
    ["Verdict", words(frame.verdict)],
    ["Gate", summary.gated ? (frame.open ? "open" : "closed") : null],
    ["Reason", frame.reason],
    ["Warning", frame.warning],
    ["Margin", frame.margin === null ? null : figure(frame.margin)],
    ["Clearance", frame.clearance === null ? null : figure(frame.clearance)],
    ["Proved for", frame.provedFor === null ? "ever" : frame.provedFor ? seconds(frame.provedFor) : null],
    ...(frame.state ?? []).slice(0, data.named).map((value, i) => [data.states[i], figure(value)]),
  ]);
  drawScene(frame);
}

// The tables

function fillHeader() {
  document.title = byId("title").textContent = `Replay of ${data.bag}`;
  byId("subtitle").textContent = `Scenario ${data.scenario}. ` + (summary.gated
    ? "The recorded robot did not obey this replay: an intervention is where the gate would have closed."
    : "It has no fallback, and so no gate: an intervention is a stretch that is not verified.");
  const share = Math.floor((1000 * summary.verdicts.verified) / summary.cycles) / 10;
  fillList(byId("figures"), [
    ["Commands blocked", summary.commands
      ? `${(100 * summary.blocked_share).toFixed(1)}% (${summary.replaced} of ${summary.commands})` : null],
    ["Of those, corrected", summary.corrected ? `${summary.corrected}` : null],
    ["Length", `${figure(summary.duration)} s`],
    ["Cycles", summary.cycles],
    ["Verified", `${share}%`],
    ["Interventions", summary.interventions],
    ["Least margin", summary.least_margin === null ? null : figure(summary.least_margin)],
    ["Least clearance", summary.least_clearance === null ? null : figure(summary.least_clearance)],
  ]);
  for (const { warning } of summary.warnings) add(byId("warnings"), "li", warning);
  fillList(byId("settings"), [summary.topics, summary.settings].flatMap(Object.entries));
}

function fillInterventions() {
  const table = byId("interventions"), rows = summary.intervention_list;
  if (rows.length < summary.interventions) {
    byId("interventions-note").textContent = "There are so many that successive ones share a row.";
  }
  if (!rows.length) return void (byId("interventions-note").textContent = "None.");
  addRow(table, ["From", "To", "Count", "Lasting", "Reason"], "th");
  rows.forEach((row, index) => {
    const reasons = row.reasons.map((each) => (row.count > 1 ? `${each.count}× ` : "") + each.reason);
    const [first] = addRow(table, ["", seconds(row.end), row.count, seconds(row.seconds), reasons.join("\n")]);
    add(first, "button", seconds(row.start)).onclick = () => {
      show(data.interventionFrames[index]);
      byId("scene").scrollIntoView({ block: "nearest" });
    };
  });
}

function fillNoise() {
  const { noise } = summary, table = byId("noise");
  byId("noise-note").textContent = data.noiseNote;
  if (!noise) return;
  byId("yaml").textContent = noise.yaml;
  if (!noise.seen) return;
  addRow(table, ["State", "Scenario", "Gap seen", "Beyond the radii", "Suggested", ""], "th");
  noise.states.forEach((name, i) => {
    const ranges = [noise.stated, noise.seen, noise.unexplained, noise.process_noise];
    const remark = noise.refuted[i] ? "the scenario's bounds are too small" : "";
    addRow(table, [name, ...ranges.map((each) => range(each[i])), remark]);
  });
}

const GROUND_KEY = [
  ["obstacle", "what the sensors see now"], ["free", "the edge of the free ground nearby, with what is remembered"],
  ["swept", "the swept footprint"],
];

function fillKeys() {
  const has = (name) => data.bins.some((bin) => bin[name] !== null);
  fillKey(byId("timeline-key"), [
    ...data.verdicts.map((verdict) => [verdict, words(verdict)]),
    ["closed", STOPPED],
    ...(has("margin") ? [["margin", "margin to the avoid sets"]] : []),
    ...(has("clearance") ? [["clearance", "clearance to live obstacles"]] : []),
  ]);
  fillKey(byId("scene-key"), [
    ["tube verified", "the controller's tube"], ["recovery", "this command, then the fallback"],
    ["counterexample", "a run that fails"], ["path", "the recorded run"], ["avoid", "avoid"],
    ["stay_in", "stay in"], ["goal", "goal"], ...(data.ground ? GROUND_KEY : []),
  ]);
}

// The controls

function connectPlane() {
  const selects = [byId("across"), byId("up")];
  let plane = data.plane;
  selects.forEach((select, side) => {
    data.states.forEach((name, axis) => (add(select, "option", name).value = axis));
    select.value = plane[side];
    select.onchange = () => {
      if (selects[0].value === selects[1].value) selects[1 - side].value = plane[side];
      plane = selects.map((each) => Number(each.value));
      show();
    };
  });
}

function connectPlay() {
  let timer = null;
  const toggle = () => {
    if (!timer && slider.value === slider.max) show(0);
    timer = timer ? clearInterval(timer) : setInterval(step, 40);
    byId("play").textContent = timer ? "Pause" : "Play";
  };
  const step = () => (slider.value === slider.max ? toggle() : show(Number(slider.value) + 1));
  byId("play").onclick = toggle;
}

function connect() {
  slider.max = frames.length - 1;
  slider.oninput = byId("follow").onchange = () => show();
  byId("closest").hidden = data.closestFrame === null;
  byId("closest").onclick = () => show(data.closestFrame);
  byId("timeline").onclick = (event) => {
    const x = event.clientX - byId("timeline").getBoundingClientRect().left;
    const distances = frames.map((frame) => Math.abs(timeToX(frame.time) - x));
    show(distances.indexOf(Math.min(...distances)));
  };
  window.onresize = () => {
    drawTimeline();
    show();
  };
  byId("follow").checked = data.ground !== null;
  connectPlane();
  connectPlay();
}

fillHeader();
fillInterventions();
fillNoise();
fillKeys();
connect();
drawTimeline();
show(data.firstFrame);
