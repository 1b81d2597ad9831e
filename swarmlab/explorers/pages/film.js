// Playing a packed run, for the pages and the report. scene.js comes before this file.

const FRAME_MS = 40;
const HOLD_MS = 1500; // on the frame in which an event, such as a capture, ends the run
const MOST_TRAILS = 100; // any more would hide the animals
const ABSENT = -32768;

const unpacked = (Type, text) => new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);

// A packed run. `frame(k)` gives one of its frames as a Scene takes it.
class Film {
  constructor(packed) {
    Object.assign(this, packed);
    this.positions = unpacked(Int16Array, packed.positions);
    this.headings = unpacked(Int8Array, packed.headings);
    this.colours = unpacked(Uint8Array, packed.colours);
    this.length = this.times.length;
    this.size = this.positions.length / this.length / this.setting.dimension;
    const hunter = (i) => ["predator", `rgb(${this.colours.subarray(4 * i, 4 * i + 3)})`];
    this.key = [...(packed.key ?? []), ...this.setting.predators.slice(0, 1).map(hunter)];
    if (packed.outline) this.start = this.frame(0).position;
  }

  frame(k) {
    const { dimension } = this.setting;
    const part = (all, width) => all.subarray(k * this.size * width, (k + 1) * this.size * width);
    const place = (value, i) => (value === ABSENT ? NaN : this.centres[k][i % dimension] + this.scales[k] * value);
    return {
      ...this.setting,
      time: this.times[k],
      position: Float64Array.from(part(this.positions, dimension), place),
      velocity: part(this.headings, dimension),
      colours: this.colours.length > 4 * this.size ? part(this.colours, 4) : this.colours,
      key: this.key,
      links: [],
      event: k === this.length - 1 && this.event,
      start: this.start,
    };
  }

  nearest(time) {
    const gap = (k) => Math.abs(this.times[k] - time);
    return this.times.reduce((best, _, k) => (gap(k) < gap(best) ? k : best), 0);
  }
}

// Plays a film on a canvas, round and round, while the canvas is in view.
class Player {
  constructor(canvas, film, { shown = () => {}, frameMs = FRAME_MS, trailFrames } = {}) {
    Object.assign(this, { canvas, film, shown, trailFrames, scene: new Scene(canvas), playing: false, due: 0 });
    canvas.player = this;
    new ResizeObserver(() => this.draw()).observe(canvas);
    new IntersectionObserver((entries) => (this.visible = entries.at(-1).isIntersecting)).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
    addEventListener("afterprint", () => this.draw());
    setInterval(() => this.playing && this.visible && this.film && this.next(), frameMs);
  }

  next() {
    if (performance.now() < this.due) return;
    this.show((this.index + 1) % this.film.length);
    if (this.scene.frame.event) this.due = performance.now() + HOLD_MS;
  }

  // Go on with another film, or with none, at the moment that is nearest to a time.
  change(film, time) {
    [this.film, this.index, this.due] = [film, NaN, 0];
    if (film) this.show(film.nearest(time));
    else prepare(this.canvas);
  }

  show(index) {
    const { scene, film } = this;
    scene.trailFrames = this.trailFrames ?? (film.size <= MOST_TRAILS ? TRAIL_FRAMES : 1);
    scene.trails = true;
    // After a jump, the scene needs the frames before this one, for the trails.
    const follows = index === this.index + 1;
    const first = follows ? index : Math.max(0, index - scene.trailFrames);
    for (let k = first; k <= index; k++) scene.add(film.frame(k), k === first && !follows);
    this.index = index;
    this.canvas.dataset.time = film.times[index];
    this.draw();
    this.shown(index);
  }

  draw() {
    if (this.canvas.clientWidth && this.film) this.scene.draw();
  }
}

function playOrPause(button, players, playing) {
  for (const player of players) player.playing = playing;
  button.textContent = playing ? "Pause" : "Play";
  button.onclick = () => playOrPause(button, players, !playing);
}

const likesMotion = () => !matchMedia("(prefers-reduced-motion: reduce)").matches;

// Join an element's canvas, button and scrub bar into one player.
function playerIn(element, film, look = {}) {
  const [canvas, button, bar, clock] = ["canvas", "button", "input", "output"].map((tag) => element.querySelector(tag));
  const shown = (index) => {
    const { times, setting } = player.film;
    clock.value = `t = ${+times[index].toPrecision(5)} ${setting.time_unit ?? ""}`;
    Object.assign(bar, { max: times.length - 1, value: index }).setAttribute("aria-valuetext", clock.value);
    look.shown?.(index);
  };
  const player = new Player(canvas, film, { ...look, shown });
  bar.oninput = () => {
    playOrPause(button, [player], false);
    if (player.film) player.show(bar.valueAsNumber);
  };
  const turns = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] };
  canvas.onkeydown = (event) => turns[event.key] && (event.preventDefault(), player.scene.turn(...turns[event.key]));
  if (film?.setting.dimension === 3) canvas.tabIndex = 0;
  // On paper, the end of a run says more than its random start.
  addEventListener("beforeprint", () => player.film && player.show(player.index || player.film.length - 1));
  playOrPause(button, [player], false);
  return player;
}
