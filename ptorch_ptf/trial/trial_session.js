// The order and timing of the trials, and the observer's controls.
"use strict";

// Without a blank, a test that changed sides between two trials would show up as motion.
const BLANK_MS = 400;
const FLICKER_HZ = 5;
// These are in screen pixels.
const BAR_LENGTH = 400, PAN_STEP = 64;
const SIDES = ["left", "right"];
const ANSWER_KEYS = {ArrowLeft: "left", ArrowRight: "right"};
const PAN_KEYS = {KeyW: [0, -1], KeyA: [-1, 0], KeyS: [0, 1], KeyD: [1, 0]};

const experiment = JSON.parse(byId("experiment").textContent);
const stage = new Stage();

function showOnly(id) {
  for (const other of ["setup", "stage", "paused", "results"]) byId(other).hidden = other !== id;
}

// Every pair's test is on each side equally often, in an order drawn by a Fisher-Yates shuffle.
function schedule(pairs, repeats) {
  const trials = pairs.flatMap(
    pair => Array.from({length: repeats}, (_, index) => ({pair, side: SIDES[index % 2]})));
  for (let last = trials.length - 1; last > 0; last--) {
    const other = Math.floor(Math.random() * (last + 1));
    [trials[last], trials[other]] = [trials[other], trials[last]];
  }
  return trials;
}

class Session {
  answered = [];
  // The decoded images of one pair, as a promise.
  loaded = {pair: null, images: null};
  // The presentation that is under way. It has `images` once the blank is over.
  current = null;

  constructor(mode, repeats) {
    this.mode = mode;
    this.trials = schedule(experiment.pairs, repeats);
    byId("question").textContent =
      mode === "flicker" ? "Which side flickers?" : "Which side differs from the reference?";
  }

  get trial() { return this.trials[this.answered.length]; }

  // Both images are decoded before either is shown, in a way that does not depend on the side.
  load(pair) {
    if (this.loaded.pair !== pair) {
      this.loaded.images?.then(images => images.forEach(image => image.close()));
      this.loaded = {pair, images: Promise.all([pair.reference, pair.test].map(decodeImage))};
    }
    return this.loaded.images;
  }

  async present() {
    const current = this.current = {};
    showOnly("stage");
    stage.clear();
    byId("progress").textContent = `Trial ${this.answered.length + 1} of ${this.trials.length}`;
    for (const side of SIDES) byId(side).disabled = true;
    const blank = new Promise(resolve => setTimeout(resolve, BLANK_MS));
    let images;
    try {
      [images] = await Promise.all([this.load(this.trial.pair), blank]);
    } catch {
      this.loaded = {pair: null, images: null};
      return this.pause("The browser could not decode these images. Crop them, and make a new page.");
    }
    if (this.current !== current) return;
    Object.assign(current, {images, onset: performance.now()});
    for (const side of SIDES) byId(side).disabled = false;
    this.animate(current);
  }

  // Any change redraws every panel, so the steady side does the same work as the flickering one.
  animate(current) {
    if (this.current !== current) return;
    if (Math.abs(visualViewport.scale - 1) > 1e-3) {
      return this.pause("Pinch zoom resamples the images. Zoom out fully, then continue.");
    }
    const {pair, side} = this.trial, [reference, test] = current.images;
    const flicker = this.mode === "flicker";
    const halfCycles = Math.floor((performance.now() - current.onset) / 1000 * 2 * FLICKER_HZ);
    const showsTest = !flicker || halfCycles % 2 === 1;
    const state = String([showsTest, pair.centre, innerWidth, innerHeight, devicePixelRatio]);
    if (state !== current.drawn) {
      const [left, right] = SIDES.map(each => each === side && showsTest ? test : reference);
      stage.draw(flicker ? [left, right] : [left, reference, right], pair.centre);
      current.drawn = state;
    }
    requestAnimationFrame(() => this.animate(current));
  }

  pan(...steps) {
    if (!this.current?.images) return;
    const {pair} = this.trial;
    pair.centre = stage.reachable(pair.centre).map((at, axis) => at + steps[axis]);
  }

  answer(answer) {
    if (!this.current?.images) return;
    const milliseconds = performance.now() - this.current.onset;
    this.answered.push({...this.trial, answer, milliseconds, size: stage.size});
    onbeforeunload = event => event.preventDefault();
    if (this.trial) this.present();
    else this.finish();
  }

  pause(reason = "") {
    if (!this.current) return;
    this.current = null;
    byId("reason").textContent =
      `You have answered ${this.answered.length} of ${this.trials.length} trials. ${reason}`;
    showOnly("paused");
    byId("continue").focus();
  }

  finish() {
    this.current = null;
    if (this.answered.length === 0) return showOnly("setup");
    showResults(experiment, this.mode, this.answered);
    showOnly("results");
  }
}

let session = null;

function updateSetup() {
  const barLengths = 0.5 / Math.tan(Math.PI / 360 / experiment.ppd) / BAR_LENGTH;
  const centimetres = barLengths * byId("bar-cm").value;
  byId("bar").style.width = `${BAR_LENGTH / devicePixelRatio}px`;
  byId("bar-lengths").textContent = barLengths.toFixed(barLengths < 1 ? 2 : 1);
  byId("distance").textContent = centimetres > 0 ? centimetres.toFixed(0) : "…";
  byId("ppd").textContent = experiment.ppd;
  byId("luminance").textContent = experiment.peakLuminance;
  byId("total").textContent = byId("repeats").value * experiment.pairs.length;
}

// Moving the window to another screen can change the ratio without a resize event.
function followPixelRatio() {
  updateSetup();
  matchMedia(`(resolution: ${devicePixelRatio}dppx)`)
    .addEventListener("change", followPixelRatio, {once: true});
}

byId("options").oninput = onresize = updateSetup;
byId("options").onsubmit = event => {
  event.preventDefault();
  session = new Session(event.target.elements.mode.value, byId("repeats").valueAsNumber);
  session.present();
};
for (const side of SIDES) byId(side).onclick = () => session.answer(side);
byId("pause").onclick = () => session.pause();
byId("continue").onclick = () => session.present();
byId("finish").onclick = () => session.finish();

onkeydown = event => {
  if (!session?.current || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "Escape") session.pause();
  else if (event.key in ANSWER_KEYS && !event.repeat) session.answer(ANSWER_KEYS[event.key]);
  else if (event.code in PAN_KEYS) session.pan(...PAN_KEYS[event.code].map(way => way * PAN_STEP));
};
stage.canvas.addEventListener("wheel", event => {
  if (event.ctrlKey) return;  // That is the browser's zoom.
  event.preventDefault();
  session.pan(event.deltaX, event.deltaY);
}, {passive: false});

let pointer = null;
stage.canvas.onpointerdown = event => {
  stage.canvas.setPointerCapture(event.pointerId);
  pointer = event;
};
stage.canvas.onpointermove = event => {
  if (pointer?.pointerId !== event.pointerId) return;
  session.pan((pointer.x - event.x) * devicePixelRatio, (pointer.y - event.y) * devicePixelRatio);
  pointer = event;
};
stage.canvas.onlostpointercapture = () => pointer = null;

followPixelRatio();
byId("start").disabled = false;
