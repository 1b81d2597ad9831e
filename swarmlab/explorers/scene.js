// Drawing the flock. The live panels, the pages and the report each join this file to their own scripts.

const GREY = "#808080"; // which shows on a light page and on a dark one
const TRAIL_FRAMES = 30;
const MOST_OUTLINED = 2000;

// Size a canvas to its element, clear it, and take the theme's text colour.
function prepare(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const ratio = window.devicePixelRatio;
  if (canvas.width !== Math.round(width * ratio) || canvas.height !== Math.round(height * ratio)) {
    [canvas.width, canvas.height] = [Math.round(width * ratio), Math.round(height * ratio)];
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = "12px system-ui, sans-serif";
  pen.globalAlpha = pen.lineWidth = 1;
  pen.textAlign = "left";
  const ink = (pen.fillStyle = pen.strokeStyle = getComputedStyle(canvas).color);
  return { pen, width, height, ink };
}

function triples(values, dimension) {
  return Array.from({ length: values.length / dimension }, (_, i) =>
    [0, 1, 2].map((k) => (k < dimension ? values[i * dimension + k] : 0)),
  );
}

const minus = (a, b) => a.map((value, k) => value - b[k]);
const present = (point) => !Number.isNaN(point[0]);

class Scene {
  constructor(canvas) {
    Object.assign(this, { canvas, yaw: 0.5, pitch: -1.1, past: [], reach: 0, trailFrames: TRAIL_FRAMES });
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => event.buttons && this.turn(event.movementX, event.movementY);
  }

  // Turn a view in 3D, as a drag of so many pixels does.
  turn(across, down) {
    if (this.frame?.dimension !== 3) return;
    this.yaw += across / 120;
    this.pitch += down / 120;
    this.draw();
  }

  add(frame, restarted) {
    const points = triples(frame.position, frame.dimension);
    // The view holds the box and any tank. Along an open axis with no tank, it follows the group,
    // unless the frame gives two corners to keep in `view`.
    this.tank = frame.walls.flatMap((wall) => (wall.solid ? [] : wall.points.map((point) => [...point, 0])));
    if (frame.view) this.tank = frame.view;
    const middle = (k) => {
      if (frame.view) return (frame.view[0][k] + frame.view[1][k]) / 2;
      const values = (k < 2 && this.tank.length ? this.tank.slice(1) : points.filter(present)).map((point) => point[k]);
      return values.length ? values.reduce((sum, value) => sum + value) / values.length : 0;
    };
    this.centre = [0, 1, 2].map((k) => frame.box[k] / 2 || middle(k));
    if (restarted) [this.past, this.reach] = [[], 0];
    if (frame.time === this.frame?.time) this.past.pop();
    // In a frame that travels with the group, only motion within the group has a meaning.
    this.past.push(frame.moving_frame ? points.map((point) => minus(point, this.centre)) : points);
    if (frame.moving_frame) this.centre = [0, 0, 0];
    while (this.past.length > (points.length > 2000 ? 1 : this.trailFrames)) this.past.shift();
    this.frame = frame;
  }

  turned([x, y, z]) {
    if (this.frame.dimension < 3) return [x, y];
    const [cos, sin] = [Math.cos(this.yaw), Math.sin(this.yaw)];
    return [x * cos - y * sin, (x * sin + y * cos) * Math.cos(this.pitch) - z * Math.sin(this.pitch)];
  }

  // Pixels per unit of length. The view widens at once and narrows gently, so no one leaves it.
  zoom(width, height) {
    const { box, dimension } = this.frame;
    const corner = this.centre.map((value, k) => value + (box[k] ?? 0) * 0.48);
    let needed = 1e-9;
    for (const point of [corner, ...this.tank, ...(box.every(Boolean) ? [] : this.past.at(-1).filter(present))]) {
      const offset = minus(point, this.centre);
      const flat = Math.max((Math.abs(offset[0]) * height) / width, Math.abs(offset[1]));
      needed = Math.max(needed, dimension === 3 ? Math.hypot(...offset) : flat);
    }
    if (needed === 1e-9) needed = 1;
    this.reach = Math.max(needed, 0.97 * this.reach + 0.03 * needed);
    return (0.44 * height) / this.reach;
  }

  // From the middle of the view to a point.
  offset(point) {
    return minus(point, this.centre);
  }

  onCanvas(offset) {
    const [x, y] = this.turned(offset);
    return [this.width / 2 + this.scale * x, this.height / 2 - this.scale * y];
  }

  pixel(point) {
    return this.onCanvas(this.offset(point));
  }

  draw() {
    if (!this.frame) return;
    const { pen, width, height, ink } = prepare(this.canvas);
    const scale = this.zoom(width, height);
    Object.assign(this, { width, height, scale });
    const pixel = (point) => this.pixel(point);
    const { box, links } = this.frame;
    const points = this.past.at(-1);
    const wraps = ([a, b]) => minus(this.offset(a), this.offset(b)).some((gap, k) => box[k] && Math.abs(gap) > box[k] / 2);
    const lines = (segments, colour, alpha) => {
      [pen.strokeStyle, pen.globalAlpha] = [colour, alpha];
      pen.beginPath();
      for (const [a, b] of segments.filter((ends) => ends.every(present))) pen.moveTo(...pixel(a)), pen.lineTo(...pixel(b));
      pen.stroke();
    };
    lines(this.boxEdges(), ink, 0.3);
    for (const wall of this.frame.walls) {
      pen.beginPath();
      for (const point of wall.points) pen.lineTo(...pixel([...point, this.centre[2]]));
      pen.globalAlpha = 0.15;
      if (wall.solid) pen.fill();
      pen.globalAlpha = 0.6;
      pen.stroke();
    }
    const pairs = Array.from({ length: links.length / 2 }, (_, k) => [points[links[2 * k]], points[links[2 * k + 1]]]);
    lines(pairs.filter((pair) => !wraps(pair)), ink, 0.22);
    if (this.trails && this.past.length > 1) {
      const tint = this.sharedColour();
      for (let k = 1; k < this.past.length; k++) {
        const steps = this.past[k].map((point, i) => [this.past[k - 1][i], point]);
        lines(steps.filter((step) => !wraps(step)), tint, (0.4 * k) / this.past.length);
      }
    }
    [pen.globalAlpha, pen.strokeStyle] = [1, ink];
    this.outline(pen, points);
    this.animals(pen, points.map(pixel));
    pen.fillStyle = ink;
    if (this.frame.event) this.ending(pen, points.map(pixel));
    this.captions(pen, width, height, scale);
  }

  colour(animal) {
    return `rgb(${this.frame.colours.subarray(4 * animal, 4 * animal + 3).join()})`;
  }

  // The colour that all but the predators have, or grey if they differ.
  sharedColour() {
    const prey = [...this.past.at(-1).keys()].filter((i) => !this.frame.predators.includes(i));
    const first = this.colour(prey[0] ?? 0);
    return prey.every((i) => this.colour(i) === first) ? first : GREY;
  }

  // Rings for the shape in which the group started, moved to where its centre is now.
  outline(pen, points) {
    if (!this.frame.start) return;
    const start = triples(this.frame.start, this.frame.dimension);
    const both = [...start.keys()].filter((i) => present(start[i]) && present(points[i]));
    const shift = [0, 1, 2].map((k) => both.reduce((sum, i) => sum + start[i][k] - points[i][k], 0) / both.length);
    pen.globalAlpha = 0.55;
    for (const i of both) this.ring(pen, this.pixel(minus(start[i], shift)), 9);
    pen.globalAlpha = 1;
  }

  // The name of the event that ended the run, and a ring round any predator.
  ending(pen, pixels) {
    pen.save();
    [pen.font, pen.textAlign, pen.lineWidth] = ["bold 15px system-ui, sans-serif", "center", 2];
    pen.fillText(`The end: ${this.frame.event}`, this.width / 2, 40);
    for (const i of this.frame.predators) this.ring(pen, pixels[i], 22);
    pen.restore();
  }

  ring(pen, [x, y], radius) {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.stroke();
  }

  boxEdges() {
    const { box, dimension } = this.frame;
    // An open axis has no ends, so edges along it run out of view and there are none across it.
    const end = (k, far) => (k >= dimension ? 0 : box[k] ? far * box[k] : this.centre[k] + (far - 0.5) * 20 * this.reach);
    const corner = (bits) => [0, 1, 2].map((k) => end(k, (bits >> k) & 1));
    const corners = box.some(Boolean) ? [...Array(2 ** dimension).keys()] : [];
    const axes = [1, 2, 4].slice(0, dimension);
    return corners.flatMap((c) => axes.filter((a) => !(c & a)).map((a) => [corner(c), corner(c | a)]));
  }

  animals(pen, pixels) {
    const { velocity, dimension, predators, moving_frame } = this.frame;
    const usual = Math.max(1.2, Math.min(6, 22 / pixels.length ** 0.33));
    pen.lineWidth = 0.5; // of an outline in the text's colour, so that no colour is lost on the page
    triples(velocity, dimension).forEach((own, i) => {
      if (!present(pixels[i])) return;
      const [dx, dy] = this.turned(moving_frame ? [1, 0, 0] : own);
      const [angle, hunts] = [Math.atan2(-dy, dx), predators.includes(i)];
      const size = hunts ? 10 : usual;
      pen.fillStyle = this.colour(i);
      pen.beginPath();
      const rests = !moving_frame && !own.some(Boolean); // and so has no heading to show
      if (rests) pen.arc(...pixels[i], 0.6 * size, 0, 2 * Math.PI);
      for (const [turn, length] of rests ? [] : [[0, 1.3], [2.5, 1], [Math.PI, 0.3], [-2.5, 1]]) {
        const reach = size * length;
        pen.lineTo(pixels[i][0] + reach * Math.cos(angle + turn), pixels[i][1] + reach * Math.sin(angle + turn));
      }
      pen.closePath();
      pen.fill();
      if (this.frame.key.length && pixels.length <= MOST_OUTLINED) pen.stroke();
    });
  }

  hint() {
    return this.frame.dimension === 3 ? "drag to turn" : "";
  }

  captions(pen, width, height, scale) {
    const { time, time_unit, length_unit, key } = this.frame;
    const decade = 10 ** Math.floor(Math.log10(120 / scale));
    const length = decade * [5, 2, 1].find((k) => k * decade * scale <= 120.001);
    pen.fillRect(10, height - 10, length * scale, 2);
    pen.fillText(`${+length.toPrecision(1)} ${length_unit ?? ""}`, 10, height - 16);
    pen.fillText(`t = ${+time.toPrecision(6)} ${time_unit ?? ""}`, 10, 18);
    pen.textAlign = "right";
    pen.fillText(this.hint(), width - 10, height - 10);
    const ink = pen.fillStyle;
    key.forEach(([text, colour], row) => {
      pen.fillStyle = colour;
      pen.fillRect(width - 20, 9 + 16 * row, 10, 10);
      pen.strokeRect(width - 20, 9 + 16 * row, 10, 10);
      pen.fillStyle = ink;
      pen.fillText(text, width - 26, 18 + 16 * row);
    });
  }
}
