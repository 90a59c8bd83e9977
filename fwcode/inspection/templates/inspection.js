"use strict";
// A square is [top, left, side] in the image's pixels; a box is [top, left, height, width].
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("contents").textContent);
const panes = [...document.querySelectorAll(".pane")];
const POINTER_COLOURS = ["#ff2d55", "#00c853", "#2f80ff"]; // by subband
const ISOMETRY_BITS = [[4, "transposed"], [1, "mirrored in x"], [2, "mirrored in y"]];
const SMALLEST_OUTLINED = 5; // screen pixels a side
const PATCH = 96;
const LINKS = "lines to parents";
const decoded = Object.assign(new Image(), { src: data.views[0].source });
let pointed = null; // [y, x]
let isHeld = false;

const viewOf = (pane) => data.views[pane.querySelector("select").value];
const chosenBlocks = () => data.structure[element("structure")?.value];
const parentOf = (blocks, index) => (blocks.parents?.[index][2] ? blocks.parents[index] : null);
// A block's own square or its parent's, less what the edge of a tile cuts off.
const boxOf = (blocks, index, [top, left, side] = blocks.children[index]) =>
  [top, left, ...(blocks.cuts?.[index] ?? [side, side])];
const centreOf = ([top, left, height, width], zoom) => [(left + width / 2) * zoom, (top + height / 2) * zoom];
const holds = ([top, left, height, width], [y, x]) =>
  top <= y && y < top + height && left <= x && x < left + width;

function fill(select, names, chosen, onChange) {
  select.replaceChildren(...names.map((name, index) => new Option(name, index)));
  select.value = chosen;
  select.onchange = onChange;
}

// What a pane spans: the image, or the quadtree, which may be that of a part of it.
const spanOf = (view) => (view.isTree ? view.extent : [data.width, data.height]);

function showViews() {
  const stage = data.stages[element("stage-slider")?.value];
  if (stage) element("stage-caption").textContent = stage.caption;
  for (const pane of panes) {
    const view = viewOf(pane);
    const [width, height] = spanOf(view);
    const picture = pane.querySelector(".frame img");
    pane.style.setProperty("--shape", width / height);
    Object.assign(picture, { src: stage?.[view.staged] ?? view.source, alt: view.name });
    picture.style.width = `${(100 * view.extent[0]) / width}%`;
    picture.style.height = `${(100 * view.extent[1]) / height}%`;
    picture.classList.toggle("enlarged", width / view.side <= pane.clientWidth);
    pane.querySelector(".scale").hidden = !view.scale;
    pane.querySelector(".scale span").textContent = view.scale ?? "";
  }
  drawPanes();
}

// The block at the pointer, in the chosen structure and in its other subbands.
function pointedBlocks() {
  if (!pointed) return [];
  return data.structure
    .filter((blocks) => blocks.group === chosenBlocks().group)
    .map((blocks) => [blocks, blocks.children.findIndex((_, at) => holds(boxOf(blocks, at), pointed))])
    .filter(([, index]) => index >= 0);
}

const pointerColour = (blocks) => POINTER_COLOURS[blocks.subbands[0] ?? 0];

// Where a box lies in the subbands of some levels.
function boxesInTree([top, left, ...sides], subbands, [finest, coarsest], gap) {
  const box = [top - data.corner[0], left - data.corner[1], ...sides];
  return data.bands.flatMap((bands, depth) => {
    if (depth < finest + gap || depth > coarsest + gap) return [];
    const [y, x, rows, columns] = box.map((n) => n / (2 << depth));
    return subbands.map((subband) => {
      const [bandTop, bandLeft, height, width] = bands[subband];
      return [bandTop + y, bandLeft + x, Math.min(rows, height - y), Math.min(columns, width - x)];
    });
  });
}

function largestScaling(blocks) {
  return blocks.scalings.flatMap(([, values]) => values).reduce((a, b) => Math.max(a, Math.abs(b)), 0);
}

// For each block, the colour that fills it, if any.
function fillColours(blocks, paint) {
  if (paint === "kinds") return blocks.kinds.map((kind) => data.kindColours[kind] + (kind ? "90" : "30"));
  if (paint !== "scalings") return [];
  const [largest, colours] = [largestScaling(blocks), data.scalingColours];
  return blocks.kinds.map((_, index) => {
    const terms = blocks.scalings.map(([, values]) => values[index]);
    const strongest = terms.reduce((a, b) => (Math.abs(b) > Math.abs(a) ? b : a));
    const place = Math.round(((strongest / largest + 1) / 2) * (colours.length - 1));
    return parentOf(blocks, index) && `rgb(${colours[place]})`;
  });
}

// Thousands of blocks take a while to draw, so they are kept until something changes.
const overlay = { key: null, canvas: document.createElement("canvas") };

function overlayFor({ width, height }) {
  const [blocks, paint] = [chosenBlocks(), element("paint").selectedOptions[0].text];
  const key = [blocks.name, paint, width, height].join();
  if (overlay.key === key) return overlay.canvas;
  overlay.key = key;
  const context = Object.assign(overlay.canvas, { width, height }).getContext("2d");
  const [zoom, colours] = [width / data.width, fillColours(blocks, paint)];
  const lines = new Path2D();
  for (const index of paint === "nothing" ? [] : blocks.children.keys()) {
    const [box, parent] = [boxOf(blocks, index), parentOf(blocks, index)];
    const [y, x, bottom, right] = [box[0], box[1], box[0] + box[2], box[1] + box[3]].map((n) => Math.round(n * zoom));
    if (colours[index]) {
      context.fillStyle = colours[index];
      context.fillRect(x, y, right - x, bottom - y);
    }
    const isOutlined = paint === LINKS ? parent : paint === "outlines" || right - x >= SMALLEST_OUTLINED;
    if (isOutlined) lines.rect(x + 0.5, y + 0.5, right - x, bottom - y);
    if (parent && paint === LINKS) link(lines, box, boxOf(blocks, index, parent), zoom);
  }
  context.strokeStyle = colours.length ? "#ffffff66" : "#ffd60acc";
  context.stroke(lines);
  return overlay.canvas;
}

function link(path, child, parent, zoom) {
  path.moveTo(...centreOf(parent, zoom));
  path.lineTo(...centreOf(child, zoom));
}

function pathAround(boxes, zoom) {
  const path = new Path2D();
  for (const [top, left, height, width] of boxes) path.rect(...[left, top, width, height].map((n) => n * zoom));
  return path;
}

// The child is drawn solid, and its parent dashed.
function drawPointed(context, view, zoom, blocks, index) {
  const [child, parent] = [blocks.children[index], parentOf(blocks, index)];
  for (const square of parent ? [parent, child] : [child]) {
    const box = boxOf(blocks, index, square);
    const gap = Math.log2(square[2] / child[2]);
    const inTree = blocks.depths ? boxesInTree(box, blocks.subbands, blocks.depths[index], gap) : [];
    const path = pathAround(view.isTree ? inTree : [box], zoom);
    if (square === parent && !view.isTree) link(path, boxOf(blocks, index), box, zoom);
    for (const [colour, width] of [["#fff", 3], [pointerColour(blocks), 2]]) {
      Object.assign(context, { strokeStyle: colour, lineWidth: width * devicePixelRatio });
      context.setLineDash(square === parent ? [6, 3] : []);
      context.stroke(path);
    }
  }
}

function drawPanes() {
  const found = pointedBlocks();
  for (const pane of panes) {
    const [view, canvas] = [viewOf(pane), pane.querySelector("canvas")];
    canvas.width = Math.max(canvas.clientWidth * devicePixelRatio, 1);
    canvas.height = Math.max(canvas.clientHeight * devicePixelRatio, 1);
    const context = canvas.getContext("2d");
    if (pane === panes[0] && chosenBlocks() && !view.isTree) context.drawImage(overlayFor(canvas), 0, 0);
    const zoom = canvas.width / spanOf(view)[0];
    context.strokeStyle = "#ffffff55";
    if (view.isTree) context.stroke(pathAround(data.bands.flat(), zoom));
    for (const each of found) drawPointed(context, view, zoom, ...each);
  }
  element("readout")?.replaceChildren(...found.map((each) => description(...each)));
}

function patchOf([top, left, side], title) {
  const canvas = Object.assign(document.createElement("canvas"), { width: PATCH, height: PATCH, title });
  const [context, zoom] = [canvas.getContext("2d"), decoded.naturalWidth / data.width];
  context.imageSmoothingEnabled = side > PATCH;
  context.drawImage(decoded, ...[left, top, side, side].map((n) => n * zoom), 0, 0, PATCH, PATCH);
  return canvas;
}

function description(blocks, index) {
  const [child, parent] = [blocks.children[index], parentOf(blocks, index)];
  const placeOf = ([top, left, side]) => `${side} px at x ${left}, y ${top}`;
  const kind = blocks.legend[blocks.kinds[index]].split(":")[0];
  const subband = blocks.name.split(", ")[1];
  const lines = [subband ? `${subband}: ${kind}` : kind, `block ${placeOf(child)}`];
  if (parent) {
    lines.push(`parent ${placeOf(parent)}`);
    for (const [name, values] of blocks.scalings) {
      lines.push(`scaling ${values[index]}${blocks.scalings.length > 1 ? `, ${name}` : ""}`);
    }
    lines.push(...ISOMETRY_BITS.filter(([bit]) => blocks.isometries?.[index] & bit).map(([, name]) => name));
  }
  const entry = document.createElement("div");
  entry.style.borderColor = pointerColour(blocks);
  entry.append(Object.assign(document.createElement("p"), { textContent: lines.join("\n") }));
  if (parent) entry.append(patchOf(parent, "parent"), "→ ", patchOf(child, "child"));
  return entry;
}

function showLegend() {
  const [blocks, paint] = [chosenBlocks(), element("paint").selectedOptions[0].text];
  const item = (text, colour) => {
    const entry = Object.assign(document.createElement("li"), { textContent: text });
    entry.style.borderColor = colour;
    return entry;
  };
  const entries = blocks.legend.flatMap((text, kind) => {
    const count = blocks.kinds.filter((each) => each === kind).length;
    const colour = paint === "kinds" ? data.kindColours[kind] : "transparent";
    return count ? [item(`${count.toLocaleString("en")} ${text}`, colour)] : [];
  });
  if (paint === "scalings") {
    const largest = largestScaling(blocks);
    entries.push(item(`scaling +${largest}`, `rgb(${data.scalingColours.at(-1)})`));
    entries.push(item(`scaling −${largest}`, `rgb(${data.scalingColours[0]})`));
  }
  element("legend").replaceChildren(...entries);
  drawPanes();
}

function showStructure() {
  const blocks = chosenBlocks();
  const before = element("paint").selectedOptions[0]?.text;
  const ofMaps = blocks.scalings.length ? [LINKS, "scalings"] : [LINKS];
  const paints = ["kinds", "outlines", ...(blocks.parents ? ofMaps : []), "nothing"];
  fill(element("paint"), paints, Math.max(paints.indexOf(before), 0), showLegend);
  showLegend();
}

// The pixel that a place in a pane stands for.
function pixelAt(pane, event) {
  const [view, box] = [viewOf(pane), pane.querySelector(".frame").getBoundingClientRect()];
  const zoom = box.width / spanOf(view)[0];
  const place = [(event.clientY - box.top) / zoom, (event.clientX - box.left) / zoom];
  if (!view.isTree) return place;
  for (const [depth, bands] of data.bands.entries()) {
    const band = bands.find((each) => holds(each, place));
    if (band) return place.map((n, axis) => data.corner[axis] + (n - band[axis]) * (2 << depth));
  }
  return null;
}

function stepThroughBlocks(event) {
  const direction = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
  if (!direction) return;
  event.preventDefault();
  const blocks = chosenBlocks();
  const choices = [...blocks.children.keys()].filter((at) => !blocks.parents || parentOf(blocks, at));
  const current = pointed ? choices.findIndex((at) => holds(boxOf(blocks, at), pointed)) : -1;
  pointed = blocks.children[choices.at((current + direction) % choices.length)].slice(0, 2);
  isHeld = true;
  drawPanes();
}

function followPointer(pane) {
  const point = (place) => {
    if (isHeld) return;
    pointed = place;
    drawPanes();
  };
  const frame = pane.querySelector(".frame");
  frame.onpointermove = (event) => point(pixelAt(pane, event));
  frame.onpointerleave = () => point(null);
  frame.onclick = (event) => {
    const wasHeld = isHeld;
    isHeld = false;
    point(pixelAt(pane, event));
    isHeld = !wasHeld || event.pointerType === "touch";
  };
  frame.onkeydown = stepThroughBlocks;
}

const names = data.views.map((view) => view.name);
const firstViews = [0, data.beside];
panes.forEach((pane, side) => fill(pane.querySelector("select"), names, firstViews[side], showViews));
if (data.structure.length) {
  fill(element("structure"), data.structure.map((blocks) => blocks.name), 0, showStructure);
  showStructure();
  panes.forEach(followPointer);
}
element("stage-slider")?.addEventListener("input", showViews);
addEventListener("resize", showViews);
showViews();
