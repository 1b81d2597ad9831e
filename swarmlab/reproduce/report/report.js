// The report's films and its filter. The explorers' scene.js comes before this file.

const FRAME_MS = 40;
const MOST_TRAILS = 100; // any more would hide the animals
const ABSENT = -32768;

const unpacked = (Type, text) => new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);

// The frames of a film.json, as a Scene takes them.
function frames({ setting, times, centres, scales, ...packed }) {
  const [positions, headings] = [unpacked(Int16Array, packed.positions), unpacked(Int8Array, packed.headings)];
  const colours = unpacked(Uint8Array, packed.colours);
  const key = setting.predators.slice(0, 1).map((i) => ["predator", `rgb(${colours.subarray(4 * i, 4 * i + 3)})`]);
  const length = positions.length / times.length;
  return times.map((time, k) => {
    const [offsets, velocity] = [positions, headings].map((all) => all.subarray(k * length, (k + 1) * length));
    const place = (value, i) => (value === ABSENT ? NaN : centres[k][i % setting.dimension] + scales[k] * value);
    return { ...setting, time, position: Float64Array.from(offsets, place), velocity, colours, key, links: [] };
  });
}

// Plays frames on a canvas, round and round, while the canvas is in view.
class Player {
  constructor(canvas, frames, shown = () => {}) {
    Object.assign(this, { canvas, frames, shown, scene: new Scene(canvas), playing: false });
    this.scene.trails = frames[0].colours.length / 4 <= MOST_TRAILS;
    new ResizeObserver(() => this.draw()).observe(canvas);
    new IntersectionObserver((entries) => (this.visible = entries.at(-1).isIntersecting)).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
    setInterval(() => this.playing && this.visible && this.show((this.index + 1) % frames.length), FRAME_MS);
  }

  show(index) {
    // After a jump, the scene needs the frames before this one, for the trails.
    const follows = index === this.index + 1;
    const first = follows ? index : Math.max(0, index - TRAIL_FRAMES);
    for (let k = first; k <= index; k++) this.scene.add(this.frames[k], k === first && !follows);
    this.index = index;
    this.canvas.dataset.time = this.frames[index].time;
    this.draw();
    this.shown(index);
  }

  draw() {
    if (this.canvas.clientWidth) this.scene.draw();
  }
}

function playOrPause(button, players, playing) {
  for (const player of players) player.playing = playing;
  button.textContent = playing ? "Pause" : "Play";
  button.onclick = () => playOrPause(button, players, !playing);
}

const previews = [];
for (const element of document.querySelectorAll(".film")) {
  const film = frames(JSON.parse(element.querySelector("script").textContent));
  const [canvas, button, slider] = ["canvas", "button", "input"].map((tag) => element.querySelector(tag));
  const player = new Player(canvas, film, (index) => (slider.value = index));
  slider.max = film.length - 1;
  slider.oninput = () => {
    playOrPause(button, [player], false);
    player.show(slider.valueAsNumber);
  };
  playOrPause(button, [player], false);
  player.show(0);

  const preview = new Player(document.getElementById(element.dataset.preview), film);
  preview.scene.captions = () => {};
  preview.show(Math.floor(0.6 * film.length)); // by when the flock has taken shape
  previews.push(preview);
}
const motion = document.getElementById("motion");
if (motion) playOrPause(motion, previews, !matchMedia("(prefers-reduced-motion: reduce)").matches);

// Show the claims with one verdict, and only the figures and papers that they belong to.
const filters = document.querySelectorAll("#filter button");
for (const button of filters) {
  button.onclick = () => {
    const { verdict } = button.dataset;
    for (const other of filters) other.setAttribute("aria-pressed", other === button);
    for (const claim of document.querySelectorAll(".claim")) claim.hidden = !!verdict && claim.dataset.verdict !== verdict;
    for (const part of document.querySelectorAll("section, .film, .result")) {
      part.hidden = !!verdict && !part.querySelector(".claim:not([hidden])");
    }
    document.querySelector("main").scrollIntoView();
  };
}
// A card's link must not lead to a paper that the filter has hidden.
for (const link of document.querySelectorAll(".card a")) link.addEventListener("click", () => filters[0].click());
