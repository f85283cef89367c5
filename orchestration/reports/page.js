"use strict";
const { panels, frames } = JSON.parse(document.getElementById("data").textContent);
const slider = document.getElementById("slider");
const play = document.getElementById("play");
const part = (name, selector) => document.querySelector(`#${name} ${selector}`);

function shape(kind, attributes) {
  const element = document.createElementNS(part("flow", "svg").namespaceURI, kind);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function arrow([x, y, u, v]) {
  const barb = (side) => `m${-0.3 * u + side * 0.18 * v} ${-0.3 * v - side * 0.18 * u}`;
  const tip = `${x + u / 2} ${y + v / 2}`;
  return `M${tip}l${-u} ${-v}M${tip}${barb(1)}L${tip}${barb(-1)}L${tip}`;
}

function show() {
  const frame = frames[slider.value];
  document.getElementById("time").textContent = frame.time;
  slider.setAttribute("aria-valuetext", frame.time);
  for (const name in panels) part(name, "img").src = frame.images[name];
  part("flow", "svg").replaceChildren(shape("path", { d: frame.arrows.map(arrow).join("") }));
  const r = Math.min(20, 200 / Math.sqrt(frame.readings.length));
  const dot = ([cx, cy, level]) => shape("circle", { cx, cy, r, fill: panels.observed.colours[level] });
  part("observed", "svg")?.replaceChildren(...frame.readings.map(dot));
  read(null);
}

// A map's value comes back from its colour, so it is good to one step of the colour bar.
const probe = document.createElement("canvas").getContext("2d", { willReadFrequently: true });

function valueAt(name, across, down) {
  const image = part(name, "img");
  const pixel = (share, size) => Math.max(0, Math.min(Math.floor(share * size), size - 1));
  probe.clearRect(0, 0, 1, 1);
  probe.drawImage(image, -pixel(across, image.naturalWidth), -pixel(down, image.naturalHeight));
  const [red, green, blue] = probe.getImageData(0, 0, 1, 1).data;
  const { colours, range: [low, high] } = panels[name];
  const level = colours.indexOf(`#${((red << 16) | (green << 8) | blue).toString(16).padStart(6, "0")}`);
  if (level < 0) return "";
  const share = level / (colours.length - 1);
  const digits = Math.max(0, Math.min(2 - Math.floor(Math.log10(high - low)), 20));
  const sign = share === 1 ? "≥" : share === 0 && low !== 0 ? "≤" : "≈";
  return `${sign} ${(low + share * (high - low)).toFixed(digits)}`;
}

function read(event) {
  const box = event?.currentTarget.getBoundingClientRect();
  for (const name in panels) {
    part(name, "output").textContent = event
      ? valueAt(name, (event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height)
      : "";
  }
}

let timer = null;

function setPlaying(playing) {
  clearInterval(timer);
  const advance = () => {
    slider.value = (Number(slider.value) + 1) % frames.length;
    show();
  };
  timer = playing ? setInterval(advance, frames.length > 40 ? 120 : 350) : null;
  play.textContent = playing ? "Pause" : "Play";
}

play.addEventListener("click", () => setPlaying(timer === null));
slider.addEventListener("input", () => {
  setPlaying(false);
  show();
});
for (const map of document.querySelectorAll(".map")) {
  for (const kind of ["pointermove", "pointerdown"]) map.addEventListener(kind, read);
  map.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && read(null));
}
show();
