"use strict";

// Draw the maps and series of "Where and when". `reporting/pictures.py` packs their numbers.

const study = JSON.parse(document.getElementById("fields").textContent);
const INK = "#1d2329", FAINT = "#56616b", MISSING = "#d9d9d9";
// Lengths are in CSS pixels. The image has SHARP pixels for each, so that it prints well.
const SHARP = 2, LINE = 17, GAP = 16, WIDEST = 990, MOST_PANELS = 48;
// A map looks flat if its values span less than this share of the colour scale.
const FLAT = 0.06;

// Undo `packed`: base64, then deflate, then the difference from one number to the next.
async function unpack(text, Type) {
  const stream = new Blob([bytesOf(text)]).stream().pipeThrough(new DecompressionStream("deflate"));
  const numbers = new Type(await new Response(stream).arrayBuffer());
  for (let i = 1; i < numbers.length; i++) numbers[i] += numbers[i - 1];
  return numbers;
}

const shares = async (text) => Float32Array.from(await unpack(text, Uint16Array), (n) => n / 65535);

// Give a layout with its arrays unpacked. Places along an axis run from 0 to 1.
async function layoutOf(field) {
  const packed = study.layouts[field.layout];
  const axis = async (a) => ({ ...a, edges: await shares(a.edges), places: await shares(a.places) });
  const index = await unpack(packed.index, Int32Array);
  return { ...packed, index, x: await axis(packed.x), y: await axis(packed.y) };
}

// Give what one panel shows: a parameter's values in one period, and the cells that get dots.
async function panelOf(field, layout, statistic, place, period) {
  const parameter = field.parameters[place], { codes, ranges, gap } = parameter[statistic];
  const part = (all) => all.subarray(period * field.cells, (period + 1) * field.cells);
  const [low, high] = ranges[period] ?? [NaN, NaN];
  const steps = part(await unpack(codes, layout.line ? Uint16Array : Uint8Array));
  const value = (step) => (step ? low + ((step - 1) * (high - low)) / (field.levels - 1) : NaN);
  const dotted = parameter.significant && field.statistics[statistic].signed;
  return {
    title: [study.parameters[place], field.periods[period]].filter(Boolean).join(", "),
    values: Float64Array.from(steps, value),
    dots: dotted ? part(await unpack(parameter.significant, Uint8Array)) : null,
    color: parameter.color, low, high, gap,
  };
}

function written(value, digits = 3) {
  const size = Math.abs(value), rounded = Number(value.toPrecision(digits));
  return (size && (size < 1e-3 || size >= 1e5) ? rounded.toExponential() : `${rounded}`).replace(/^-/, "−");
}

// Make a scale that holds some ranges, with round ticks. It includes 0, unless it is `tight`. Colours
// that show a sign lie evenly about 0.
function scaleOf(ranges, about, line, tight) {
  const ends = ranges.flat().filter(Number.isFinite), { label } = about;
  let low = ends.reduce((a, b) => Math.min(a, b), Infinity), high = ends.reduce((a, b) => Math.max(a, b), -Infinity);
  tight &&= high - low > 1e-5 * Math.abs(high);
  const signed = about.signed && !line && !(tight && low * high > 0);
  if (!tight) [low, high] = [Math.min(low, 0), Math.max(high, 0)];
  if (low === high) high = 1;
  if (signed) [low, high] = [-Math.max(-low, high), Math.max(-low, high)];
  const rough = (high - low) / 6, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((n) => n * power >= rough);
  const share = (value) => (value - low) / (high - low), ticks = [];
  for (let n = Math.ceil(low / step - 1e-6); n <= high / step + 1e-6; n++) ticks.push([share(n * step), written(n * step, 9)]);
  const colors = bytesOf(study.colors[signed ? "signed" : "sizes"]);
  const color = (value) => colors.subarray(3 * Math.floor(255.99 * Math.min(Math.max(share(value), 0), 1))).subarray(0, 3);
  return { share, color, ticks, label, low, high };
}

// Say why a panel is empty or of one colour.
function remark({ values, low, high, gap }, scale, line, zero) {
  if (isNaN(low)) return gap === "no sign" ? "no sign; choose μ* to see the size" : gap;
  if (!low && !high) return zero;
  const flat = FLAT * (scale.high - scale.low), [from, to] = [written(low), written(high)];
  if (line) return "";
  if (from === to) return `the same everywhere: ${from}`;
  if (Math.max(-low, high) <= flat) return `too small for this scale: ${from} to ${to}`;
  if (high - low <= flat) return `nearly the same everywhere: ${from} to ${to}`;
  const sorted = values.filter((value) => !isNaN(value)).sort(), few = Math.floor(sorted.length / 200);
  return sorted.at(-1 - few) - sorted[few] <= flat ? `nearly all cells are alike; a few span ${from} to ${to}` : "";
}

// A canvas that wraps and turns text.
class Paper {
  constructor() {
    this.canvas = document.createElement("canvas");
    this.pen = this.canvas.getContext("2d", { willReadFrequently: true });
  }

  start(width, height) {
    [this.canvas.width, this.canvas.height] = [SHARP * width, SHARP * height];
    this.pen.scale(SHARP, SHARP);
    this.box(0, 0, width, height, "#fff");
  }

  measure(text, bold = false) {
    this.pen.font = `${bold ? "600 14px" : "13px"} system-ui, sans-serif`;
    return Math.max(...text.split("\n").map((line) => this.pen.measureText(line).width));
  }

  wrap(text, width, bold = false) {
    const lines = [];
    for (const piece of text.match(/[^\s_]{1,20}[\s_]*|[\s_]+/gu) ?? []) {
      if (lines.length && this.measure((lines.at(-1) + piece).trimEnd(), bold) <= width) lines.push(lines.pop() + piece);
      else lines.push(piece);
    }
    return lines.map((line) => line.trim());
  }

  write(lines, x, y, { align = "center", turned = false, bold = false, color = INK } = {}) {
    this.measure("", bold);
    this.pen.save();
    Object.assign(this.pen, { textAlign: align, textBaseline: "middle", fillStyle: color });
    this.pen.translate(x, y);
    if (turned) this.pen.rotate(-Math.PI / 2);
    lines.forEach((line, i) => this.pen.fillText(line, 0, LINE * i));
    this.pen.restore();
  }

  box(x, y, width, height, color) {
    this.pen.fillStyle = color;
    this.pen.fillRect(x, y, width, height);
  }

  // Join points. A point that is not a number breaks the line.
  path(points, color = INK, lineWidth = 1) {
    Object.assign(this.pen, { strokeStyle: color, lineWidth, lineJoin: "round" }).beginPath();
    points.forEach(([x, y], i) => this.pen[i && !isNaN(points[i - 1][0] + points[i - 1][1]) ? "lineTo" : "moveTo"](x, y));
    this.pen.stroke();
  }

  dot(x, y, radius, color, rim = color) {
    Object.assign(this.pen, { fillStyle: color, strokeStyle: rim, lineWidth: 0.6 }).beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
    this.pen.fill();
    this.pen.stroke();
  }
}

// Find the cell that each pixel along an axis lies in.
function cellsAlong({ edges, downward }, pixels, vertical) {
  let cell = 0;
  const cells = Int32Array.from({ length: pixels }, (_, pixel) => {
    while (cell < edges.length - 2 && edges[cell + 1] < (pixel + 0.5) / pixels) cell++;
    return cell;
  });
  return vertical && !downward ? cells.reverse() : cells;
}

function paintCells(paper, { values, dots }, layout, scale, [left, top, width, height]) {
  const columns = cellsAlong(layout.x, SHARP * width, false), rows = cellsAlong(layout.y, SHARP * height, true);
  const cellAt = (x, y) => layout.index[rows[y] * layout.x.places.length + columns[x]];
  paper.box(left, top, width, height, MISSING);
  const image = paper.pen.getImageData(SHARP * left, SHARP * top, columns.length, rows.length);
  const colors = Array.from(values, (value) => (isNaN(value) ? null : scale.color(value)));
  for (let y = 0; y < rows.length; y++) {
    for (let x = 0; x < columns.length; x++) {
      const color = colors[cellAt(x, y)];
      if (color) image.data.set(color, 4 * (y * columns.length + x));
    }
  }
  paper.pen.putImageData(image, SHARP * left, SHARP * top);
  for (let y = 2; dots && y < height; y += 5) {
    for (let x = y % 2 ? 2 : 5; x < width; x += 6) {
      if (dots[cellAt(SHARP * x, SHARP * y)]) paper.dot(left + x, top + y, 1, "#000", "#fff8");
    }
  }
}

function paintStations(paper, { values, dots }, layout, scale, [left, top, width, height]) {
  const radius = Math.min(Math.max(width / 6 / Math.sqrt(layout.index.length), 2.5), 8);
  layout.index.forEach((cell, i) => {
    const x = left + width * layout.stations[0][i], y = top + height * (1 - layout.stations[1][i]);
    paper.dot(x, y, radius, isNaN(values[cell]) ? MISSING : `rgb(${scale.color(values[cell])})`, INK);
    if (dots?.[cell]) paper.dot(x, y, radius / 3, "#000", "#fff");
  });
}

// A line leaves a margin at the ends of its scale.
const inset = (share) => 0.04 + 0.92 * share;

function paintLine(paper, { values, dots, color }, layout, scale, [left, top, width, height]) {
  const { places, downward, unordered } = layout.x;
  const at = (along, value) => layout.profile
    ? [left + width * inset(scale.share(value)), top + height * (downward ? along : 1 - along)]
    : [left + width * along, top + height * (1 - inset(scale.share(value)))];
  if (scale.low * scale.high <= 0) paper.path([at(0, 0), at(1, 0)], "#bbb");
  const points = Array.from(layout.index, (cell, i) => at(places[i], values[cell]));
  if (!unordered) paper.path(points, color, 2);
  const known = (i) => !isNaN(values[layout.index[i]]);
  points.forEach((point, i) => {
    if (dots?.[layout.index[i]]) paper.dot(...point, 2.5, "#000");
    else if (unordered || points.length <= 12 || !(known(i - 1) || known(i + 1))) paper.dot(...point, 2.5, color);
  });
}

// Lay out the two axes of a panel: which ticks have room, and how much room their labels take.
function axesOf(paper, layout, scale, width, height) {
  const numbers = { ticks: scale.ticks.map(([share, text]) => [inset(share), text]), label: scale.label };
  const [x, y] = !layout.line ? [layout.x, layout.y] : layout.profile ? [numbers, layout.x] : [layout.x, numbers];
  const widest = ({ ticks }) => Math.max(0, ...ticks.map(([, text]) => paper.measure(text)));
  const spaced = ({ ticks }, length, room) => {
    const every = ticks.length > 1 ? Math.ceil(room / (length * Math.abs(ticks[1][0] - ticks[0][0]))) : 1;
    const first = Math.max(ticks.findIndex(([, text]) => text === "0"), 0);
    return ticks.filter((_, i) => (i - first) % every === 0);
  };
  const turned = x.unordered && x.ticks.length * (widest(x) + 8) > width;
  const deep = turned ? widest(x) : LINE * Math.max(1, ...x.ticks.map(([, text]) => text.split("\n").length));
  const across = { ticks: spaced(x, width, turned ? LINE : widest(x) + 10), label: paper.wrap(x.label, width), turned, deep };
  const up = { ticks: spaced(y, height, LINE), label: paper.wrap(y.label, height + GAP), downward: y.downward };
  const left = Math.ceil(widest(y) + LINE * up.label.length + 20), below = Math.ceil(deep + LINE * across.label.length + 16);
  return { across, up, left, below, overhang: turned ? 0 : widest(x) / 2 };
}

function frame(paper, { across, up, left: margin }, [left, top, width, height], first, last) {
  const bottom = top + height;
  paper.path([[left, top], [left + width, top], [left + width, bottom], [left, bottom], [left, top]]);
  for (const [share, text] of across.ticks) {
    const x = left + width * share;
    paper.path([[x, bottom], [x, bottom + 4]]);
    if (last && across.turned) paper.write([text], x, bottom + 7, { turned: true, align: "right" });
    else if (last) paper.write(text.split("\n"), x, bottom + 15);
  }
  for (const [share, text] of up.ticks) {
    const y = top + height * (up.downward ? share : 1 - share);
    paper.path([[left - 4, y], [left, y]]);
    if (first) paper.write([text.replace("\n", " ")], left - 7, y, { align: "right" });
  }
  if (last) paper.write(across.label, left + width / 2, bottom + across.deep + 18);
  if (first) paper.write(up.label, left - margin + 14, top + height / 2, { turned: true });
}

function colorBar(paper, scale, label, left, top, height) {
  for (let y = 0; y < height; y++) {
    paper.box(left, top + y, 14, 1, `rgb(${scale.color(scale.high - ((scale.high - scale.low) * y) / (height - 1))})`);
  }
  paper.path([[left, top], [left + 14, top], [left + 14, top + height], [left, top + height], [left, top]]);
  for (const [share, text] of scale.ticks) {
    const y = top + height * (1 - share);
    paper.path([[left + 14, y], [left + 18, y]]);
    paper.write([text], left + 21, y, { align: "left" });
  }
  const widest = Math.max(...scale.ticks.map(([, text]) => paper.measure(text)));
  paper.write(label, left + widest + 36, top + height / 2, { turned: true });
}

// Draw panels side by side on one scale, under a heading and a note, and give the canvas.
function drawPanels(panels, columns, layout, scale, heading, note) {
  const paper = new Paper(), rows = Math.ceil(panels.length / columns);
  const width = Math.floor(Math.min(520, (WIDEST - 150) / columns - GAP, 440 / layout.aspect));
  const height = Math.round(width * layout.aspect), axes = axesOf(paper, layout, scale, width, height);
  const pitch = width + Math.ceil(Math.max(GAP, axes.overhang + 8)), bar = Math.min(Math.max(rows * height, 100), 300);
  const label = paper.wrap(scale.label, bar + GAP);
  const key = layout.line ? 0 : Math.max(...scale.ticks.map(([, text]) => paper.measure(text))) + 36 + LINE * label.length;
  const whole = Math.ceil(Math.max(axes.left + columns * pitch + key, 360));
  const [headings, notes] = [paper.wrap(heading, whole - GAP, true), paper.wrap(note, whole - GAP)];
  const titles = panels.map((panel) => paper.wrap(panel.title, width));
  const above = LINE * Math.max(...titles.map((lines) => lines.length)) + 12;
  const start = LINE * (headings.length + notes.length) + 8;
  paper.start(whole, start + Math.max(rows * (above + height) + axes.below, above + bar + GAP));
  paper.write(headings, whole / 2, 14, { bold: true });
  paper.write(notes, whole / 2, 14 + LINE * headings.length, { color: FAINT });
  panels.forEach((panel, i) => {
    const left = axes.left + (i % columns) * pitch, top = start + above + Math.floor(i / columns) * (above + height);
    const place = [left, top, width, height], middle = left + width / 2;
    (layout.line ? paintLine : layout.stations ? paintStations : paintCells)(paper, panel, layout, scale, place);
    frame(paper, axes, place, i % columns === 0, i + columns >= panels.length);
    paper.write(titles[i], middle, top - LINE * titles[i].length + 5);
    if (panel.remark) {
      const lines = paper.wrap(panel.remark, width - GAP), wide = paper.measure(lines.join("\n")) + 10;
      paper.box(middle - wide / 2, top + 6, wide, LINE * lines.length + 4, "#fffe");
      paper.write(lines, middle, top + 17);
    }
  });
  if (!layout.line) colorBar(paper, scale, label, axes.left + columns * pitch, start + above, bar);
  return paper.canvas;
}

// Make the figure of one field for the reader's choices.
async function figureOf(field, { statistic, places, period, fit }) {
  const layout = await layoutOf(field), about = field.statistics[statistic];
  const periods = field.choices[period] ?? [0];
  const fitting = places.filter((place) => place in field.parameters);
  const shown = fitting.slice(0, Math.floor(MOST_PANELS / periods.length));
  const panels = await Promise.all(shown.flatMap((place) => periods.map((p) => panelOf(field, layout, statistic, place, p))));
  const everyRange = () => Object.values(field.parameters).flatMap((parameter) => parameter[statistic].ranges);
  const scale = scaleOf(fit === "all" ? everyRange() : panels.map(({ low, high }) => [low, high]), about, layout.line, fit === "tight");
  for (const panel of panels) panel.remark = remark(panel, scale, layout.line, about.zero);
  const inRows = shown.length > 1 && periods.length > 1 && periods.length <= 4;
  const columns = inRows ? periods.length : panels.length === 3 ? 3 : Math.min(Math.ceil(Math.sqrt(panels.length)), 4);
  const cut = shown.length < fitting.length ? `The first ${shown.length} of ${fitting.length} parameters are shown.` : "";
  const note = [about.notes[periods[0]], cut].filter(Boolean).join(" ");
  const canvas = drawPanels(panels, columns, layout, scale, about.heading, note);

  const names = shown.map((place) => study.parameters[place]).join(", ");
  const subject = `${about.heading} for ${names}${field.periods[periods[0]] ? `, ${period}` : ""}`;
  const remarks = panels.filter((panel) => panel.remark).slice(0, 4).map((panel) => `${panel.title}: ${panel.remark}.`);
  const figure = document.getElementById("figure").content.firstElementChild.cloneNode(true);
  const caption = [`${subject}.`, note, ...remarks].filter(Boolean).join(" ");
  figure.dataset.name = subject;
  figure.querySelector("figcaption span").textContent = caption;
  Object.assign(figure.querySelector("img"), { src: canvas.toDataURL(), alt: caption, width: canvas.width / SHARP });
  figure.querySelector("img").classList.toggle("alone", panels.length === 1);
  return figure;
}

const where = document.querySelector("#where .fields");
const menu = (key) => where.querySelector(`[data-choose=${key}]`);
let latest = 0;

async function showFields() {
  const turn = ++latest, fields = study.fields.filter((field) => field.output === Number(menu("output").value));
  const drawn = (place) => place in fields[0].parameters;
  offer(menu("parameter"), drawn);
  offer(menu("statistic"), (key) => key in fields[0].statistics);
  offer(menu("period"), (name) => name in fields[0].choices);
  const others = [...where.querySelectorAll("[type=checkbox]")];
  for (const box of others) box.parentElement.hidden = !drawn(box.value) || box.value === menu("parameter").value;
  const choices = {
    statistic: menu("statistic").value,
    places: [...new Set([menu("parameter"), ...others.filter((box) => box.checked)].map((input) => input.value))],
    period: menu("period").value,
    fit: menu("scale").value,
  };
  where.setAttribute("aria-busy", "true");
  const fitting = fields.filter((field) => choices.places[0] in field.parameters);
  const figures = await Promise.all(fitting.map((field) => figureOf(field, choices)));
  if (turn !== latest) return;
  where.querySelector(".figures").replaceChildren(...figures);
  where.setAttribute("aria-busy", "false");
}

follow(where, showFields);
