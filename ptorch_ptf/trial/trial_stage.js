// Draws the panels of a trial at one image pixel per screen pixel. They share one canvas, so they
// reach the screen in the same frame and through the same colour conversion.
"use strict";

const SURROUND = "#777";
// These are in CSS pixels.
const GAP = 16, FOOTER = 56;

const byId = id => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

function decodeImage(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return createImageBitmap(new Blob([bytes], {type: "image/png"}), {colorSpaceConversion: "none"});
}

// A CSS length of at least `length` that is whole in both CSS and screen pixels, or nearly so.
// Browsers round a box to one or the other, and would then resample the canvas to fit.
function wholeLength(length) {
  const SEARCH = 100, TOLERANCE = 1e-3;
  const error = css => Math.abs(css * devicePixelRatio - Math.round(css * devicePixelRatio));
  let best = length;
  for (let css = length; css < length + SEARCH && error(best) > TOLERANCE; css++) {
    if (error(css) < error(best)) best = css;
  }
  return best;
}

class Stage {
  canvas = document.querySelector("canvas");
  // This keeps the canvas off the GPU, whose textures may be smaller than the images.
  context = this.canvas.getContext("2d", {alpha: false, willReadFrequently: true});
  // The size of a panel in pixels, and the range of image positions that its centre can show.
  size = [0, 0];
  limits = [[0, 0], [0, 0]];

  clear() {
    const lengths = [innerWidth, innerHeight].map(wholeLength);
    const [width, height] = lengths.map(css => Math.round(css * devicePixelRatio));
    if (this.canvas.width !== width || this.canvas.height !== height) {
      Object.assign(this.canvas, {width, height});
    }
    Object.assign(this.canvas.style, {width: `${lengths[0]}px`, height: `${lengths[1]}px`});
    this.context.fillStyle = SURROUND;
    this.context.fillRect(0, 0, width, height);
  }

  // The point nearest to `centre` that the panels can be centred on.
  reachable(centre) {
    return centre.map((at, axis) => clamp(at, ...this.limits[axis]));
  }

  // Shows the same part of each image in a row.
  draw(images, centre) {
    this.clear();
    const onScreen = css => Math.floor(css * devicePixelRatio);
    const count = images.length, gap = onScreen(GAP);
    const header = document.querySelector("header").getBoundingClientRect().bottom + GAP / 2;
    const whole = [images[0].width, images[0].height];
    const room = [
      Math.floor((onScreen(innerWidth) - (count + 1) * gap) / count),
      onScreen(innerHeight - header - FOOTER),
    ];
    const [width, height] = this.size = whole.map((side, axis) => clamp(room[axis], 1, side));
    this.limits = this.size.map((side, axis) => [side / 2, whole[axis] - side / 2]);
    const [x, y] = this.reachable(centre).map((at, axis) => Math.round(at - this.size[axis] / 2));
    const first = Math.floor((onScreen(innerWidth) - count * (width + gap) + gap) / 2);
    const top = onScreen(header) + Math.floor((room[1] - height) / 2);
    this.context.imageSmoothingEnabled = false;
    images.forEach((image, index) => this.context.drawImage(
      image, x, y, width, height, first + index * (width + gap), top, width, height));
    this.placeCaptions((count - 1) * (width + gap) / 2, top + height + gap / 2, count === 3);
    byId("hint").style.visibility = width < whole[0] || height < whole[1] ? "visible" : "hidden";
  }

  placeCaptions(offset, top, withReference) {
    const NEAREST = 100;  // The captions of small images would overlap.
    const spacing = Math.max(offset / devicePixelRatio, NEAREST);
    ["left", "middle", "right"].forEach((id, index) => Object.assign(byId(id).style, {
      left: `${innerWidth / 2 + (index - 1) * spacing}px`,
      top: `${top / devicePixelRatio}px`,
    }));
    byId("middle").hidden = !withReference;
  }
}
