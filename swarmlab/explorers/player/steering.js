// A scene that the user steers: zoom, pan, follow, and choose an animal to see whom it attends to.

const ZONE_COLOURS = ["#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
const PAN_KEYS = { ArrowLeft: [30, 0], ArrowRight: [-30, 0], ArrowUp: [0, 30], ArrowDown: [0, -30] };
const CLICK_PIXELS = 4; // a longer move is a drag
const PICK_PIXELS = 16; // how near a click must be to an animal

class SteeredScene extends Scene {
  // `choose` is told of the animal that was picked, or null.
  constructor(canvas, choose) {
    super(canvas);
    Object.assign(this, { choose, magnified: 1, shift: [0, 0], follows: "all" });
    canvas.tabIndex = 0;
    canvas.dataset.lmSuppressShortcuts = true; // JupyterLab's own keys
    const turn = canvas.onpointermove;
    let travelled = 0;
    canvas.addEventListener("pointerdown", () => (travelled = 0));
    canvas.onpointermove = (event) => {
      if (!event.buttons || !this.frame) return;
      travelled += Math.hypot(event.movementX, event.movementY);
      if (this.frame.dimension === 3 && !event.shiftKey) turn(event);
      else this.pan([event.movementX, event.movementY]);
    };
    let before = null; // the chosen animal, which the two clicks of a double-click must not change
    canvas.onclick = (event) => {
      if (event.detail > 1 || travelled >= CLICK_PIXELS) return;
      before = this.frame?.chosen?.index ?? null;
      this.pick([event.offsetX, event.offsetY]);
    };
    canvas.ondblclick = () => (this.choose(before), this.home());
    canvas.onwheel = (event) => {
      if (document.activeElement !== canvas && !event.ctrlKey) return; // the notebook is being scrolled
      event.preventDefault();
      const pointer = [event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2];
      this.magnify(event.deltaY < 0 ? 1.15 : 1 / 1.15, this.follows === "all" ? pointer : this.shift);
    };
    canvas.onkeydown = (event) => this.frame && this.press(event.key) && event.preventDefault();
    canvas.onfocus = canvas.onblur = () => this.draw();
  }

  // Act on a key, and say whether it is one of ours.
  press(key) {
    if (key in PAN_KEYS) this.pan(PAN_KEYS[key]);
    else if (key === "+" || key === "-") this.magnify(key === "+" ? 1.3 : 1 / 1.3, [0, 0]);
    else if (key === "Home") this.home();
    else if (key === "n") this.choose(this.nextAnimal());
    else return false;
    return true;
  }

  nextAnimal() {
    const chosen = this.frame.chosen?.index ?? -1;
    const next = this.past.at(-1).findIndex((point, i) => i > chosen && present(point));
    return next < 0 ? null : next;
  }

  pan(pixels) {
    this.shift = this.shift.map((value, k) => value + pixels[k]);
    this.draw();
  }

  // `about` stays where it is. It is in pixels from the middle.
  magnify(factor, about) {
    this.shift = this.shift.map((value, k) => about[k] + factor * (value - about[k]));
    this.magnified *= factor;
    this.draw();
  }

  home() {
    [this.magnified, this.shift] = [1, [0, 0]];
    this.draw();
  }

  pick(place) {
    if (!this.frame) return;
    const gaps = this.past.at(-1).map((point) => (present(point) ? Math.hypot(...minus(this.pixel(point), place)) : Infinity));
    const least = gaps.reduce((a, b) => Math.min(a, b));
    if (least < PICK_PIXELS) this.choose(gaps.indexOf(least));
    else if (this.follows !== "animal") this.choose(null);
  }

  // The point in the middle of the view.
  focus() {
    const { box, chosen } = this.frame;
    const points = this.past.at(-1).filter(present);
    if (this.follows === "animal" && chosen) return this.past.at(-1)[chosen.index];
    if (this.follows === "all" || !points.length) return this.centre;
    const mean = (value) => points.reduce((sum, point) => sum + value(point), 0) / points.length;
    return [0, 1, 2].map((k) => {
      if (!box[k]) return mean((point) => point[k]);
      const turn = (2 * Math.PI) / box[k]; // a periodic axis is a circle, and has a circular mean
      const angle = Math.atan2(mean((point) => Math.sin(turn * point[k])), mean((point) => Math.cos(turn * point[k])));
      return (angle / turn + box[k]) % box[k];
    });
  }

  // A view that follows shows each animal of a periodic box at its nearest image, and no edges.
  get wrapsAround() {
    return this.follows !== "all" && !this.frame.walls.length;
  }

  offset(point) {
    const { box } = this.frame;
    const nearest = (value, k) => (box[k] ? value - box[k] * Math.round(value / box[k]) : value);
    const offset = minus(point, this.middle);
    return this.wrapsAround ? offset.map(nearest) : offset;
  }

  boxEdges() {
    return this.wrapsAround ? [] : super.boxEdges();
  }

  zoom(width, height) {
    this.middle = this.focus();
    return this.magnified * super.zoom(width, height);
  }

  onCanvas(offset) {
    return super.onCanvas(offset).map((value, k) => value + this.shift[k]);
  }

  animals(pen, pixels) {
    const { chosen } = this.frame;
    const ring = ([x, y], radius) => {
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.stroke();
    };
    pen.save();
    chosen?.rules.forEach(({ name, mates, zone }, k) => {
      const own = this.offset(this.past.at(-1)[chosen.index]);
      pen.fillStyle = pen.strokeStyle = ZONE_COLOURS[k % ZONE_COLOURS.length];
      pen.globalAlpha = 0.22;
      for (const polygon of zone) {
        pen.beginPath();
        for (const corner of polygon) pen.lineTo(...this.onCanvas(own.map((value, axis) => value + (corner[axis] ?? 0))));
        pen.fill();
      }
      [pen.globalAlpha, pen.lineWidth] = [1, 1.5];
      for (const mate of mates) ring(pixels[mate], 8 + 2 * k);
      pen.fillText(`${name.replaceAll("_", " ") || "mates"}: ${mates.length}`, 10, 52 + 16 * k);
    });
    pen.restore();
    if (chosen) {
      pen.strokeStyle = pen.fillStyle = getComputedStyle(this.canvas).color;
      ring(pixels[chosen.index], 11);
      pen.fillText(`animal ${chosen.index}`, 10, 36);
    }
    super.animals(pen, pixels);
  }

  hint() {
    if (document.activeElement !== this.canvas) return "click an animal";
    const drag = this.frame.dimension === 3 ? "drag to turn, shift-drag to pan" : "drag to pan";
    return `${drag}, scroll to zoom`;
  }
}
