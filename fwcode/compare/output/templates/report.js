"use strict";
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("crops").textContent);
const ORIGINAL = -1;
let latestRequest = 0;

function fill(id, entries, chosen) {
  for (const [value, label] of entries) element(id).add(new Option(label, value));
  element(id).value = chosen;
  element(id).addEventListener("change", show);
}

function chosenVersion(image, side) {
  const index = Number(element(side).value);
  if (index === ORIGINAL) return { codec: "Original", crop: image.original, caption: "" };
  const target = data.rates[element("rate").value];
  const versions = image.versions.filter(
    (version) => version.codec === data.codecs[index] && [target, null].includes(version.target),
  );
  // Of several files that had no target, the nearest in rate.
  const distance = (version) => (version.bpp ? Math.abs(Math.log(version.bpp / target)) : Infinity);
  return versions.reduce((best, version) => (distance(version) < distance(best) ? version : best));
}

async function pixelsOf(source) {
  if (!source) return null;
  const picture = new Image();
  await new Promise((loaded) => Object.assign(picture, { onload: loaded, src: source }));
  const canvas = document.createElement("canvas");
  Object.assign(canvas, { width: picture.width, height: picture.height });
  const context = canvas.getContext("2d");
  context.drawImage(picture, 0, 0);
  return context.getImageData(0, 0, canvas.width, canvas.height);
}

// A version that has no file leaves its canvas blank.
function paint(id, pixels, size) {
  const canvas = Object.assign(element(id), { width: size.width, height: size.height });
  if (pixels) canvas.getContext("2d").putImageData(pixels, 0, 0);
}

function errorMap(original, decoded) {
  const map = new ImageData(original.width, original.height).data.fill(255);
  for (let at = 0; at < map.length; at += 4) {
    let sum = 0;
    for (let c = at; c < at + 3; c++) sum += Math.abs(original.data[c] - decoded.data[c]);
    map.set(data.heat[Math.min(Math.round((85 * sum) / data.fullError), 255)], at);
  }
  return new ImageData(map, original.width);
}

async function show() {
  const request = ++latestRequest;
  const image = data.images[element("image").value];
  const versions = ["left", "right"].map((side) => chosenVersion(image, side));
  const sources = [image.original, ...versions.map((version) => version.crop)];
  const [original, ...crops] = await Promise.all(sources.map(pixelsOf));
  if (request !== latestRequest) return;
  ["left", "right"].forEach((side, index) => {
    const { codec, caption } = versions[index];
    paint(`${side}-crop`, crops[index], original);
    paint(`${side}-error`, crops[index] && errorMap(original, crops[index]), original);
    element(`${side}-caption`).textContent = `${codec}\n${caption}`;
    element(`${side}-error-caption`).textContent = `Error: ${codec}`;
    element(`${side}-error`).parentElement.hidden = Number(element(side).value) === ORIGINAL;
  });
}

function moveDivider(percent) {
  element("split").value = percent;
  element("stage").style.setProperty("--split", `${element("split").value}%`);
}

// Phones move a range input only by its thumb, so follow the pointer over the whole picture.
function followPointer(event) {
  const box = element("stage").getBoundingClientRect();
  if (event.buttons) moveDivider((100 * (event.clientX - box.left)) / box.width);
}

const sides = [[ORIGINAL, "Original"], ...data.codecs.entries()];
const best = Math.max(data.codecs.findIndex((codec) => codec !== data.anchor), 0);
const rates = data.rates.map((rate) => `${rate} bpp`);
fill("image", data.images.map((image) => image.name).entries(), 0);
fill("rate", rates.entries(), Math.floor((rates.length - 1) / 3));
fill("left", sides, ORIGINAL);
fill("right", sides, best);
element("split").addEventListener("input", (event) => moveDivider(event.target.value));
element("stage").addEventListener("pointermove", followPointer);
const scale = Uint8ClampedArray.from(data.heat.flatMap((colour) => [...colour, 255]));
paint("heat", new ImageData(scale, 256), { width: 256, height: 1 });
show();
