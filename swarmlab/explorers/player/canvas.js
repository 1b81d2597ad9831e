// The widget. It asks for a few frames at a time, so nothing piles up and nothing outlives the view.

const FRAME_MS = 30;
const LOW_WATER = 4; // ask for more when this few frames are left

// A message's buffer need not be aligned, so copy it.
const typed = (Type, view) => new Type(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));

function render({ model, el }) {
  watchKernel(model, el);
  const [top, bottom] = [380, 84].map((height) => {
    const canvas = el.appendChild(document.createElement("canvas"));
    canvas.style.cssText = `display: block; width: 100%; outline-offset: -2px; height: ${height}px; touch-action: none;
      color: var(--jp-ui-font-color1, #333);`;
    return canvas;
  });
  top.className = "swarmlab-flock";
  top.style.background = "rgba(128, 150, 170, 0.09)";
  top.setAttribute("aria-label", "The flock. Keys: the arrows, + and -, Home, and n for the next animal.");
  const scene = new SteeredScene(top, (chosen) => model.send({ chosen }));
  const traces = new Traces(bottom);
  let [queue, waiting, due, timer, ink] = [[], false, 0, null, null];

  // Show the next frame when it is due. On a pause, catch up with the kernel.
  function pump() {
    clearTimeout(timer);
    const playing = model.get("playing");
    if (queue.length && (!playing || performance.now() >= due)) {
      due = Math.max(due, performance.now() - FRAME_MS) + FRAME_MS;
      show(queue.splice(0, playing ? 1 : queue.length));
    }
    if (!playing) waiting = false; // an error pauses the flock, and sends no reply
    if (playing && !waiting && queue.length <= LOW_WATER) (waiting = true), model.send("next");
    if (queue.length) timer = setTimeout(pump, due - performance.now());
  }

  function draw() {
    if (!top.clientWidth) return; // hidden
    ink = getComputedStyle(top).color;
    Object.assign(scene, { trails: model.get("trails"), follows: model.get("follows") });
    scene.draw();
    traces.draw();
  }

  function show(frames) {
    for (const frame of frames) {
      const resized = frame.position.length !== scene.frame?.position.length;
      const restarted = resized || frame.time === 0 || frame.time < scene.frame.time;
      for (const part of [scene, traces]) part.add(frame, restarted);
    }
    draw();
    const { time, changes, chosen } = scene.frame;
    Object.assign(top.dataset, { time, changes, chosen: chosen?.index ?? "" });
  }

  function receive({ about, times, traces: values, chosen, queued, reply }, buffers) {
    if (reply) waiting = false;
    if (!queued) [queue, due] = [[], 0];
    times.forEach((time, k) => {
      const [position, velocity] = [0, 1].map((part) => typed(Float64Array, buffers[4 * k + part]));
      const measures = Object.fromEntries(Object.entries(values).map(([name, row]) => [name, row[k]]));
      const [links, colours] = [typed(Int32Array, buffers[4 * k + 2]), typed(Uint8Array, buffers[4 * k + 3])];
      queue.push({ ...about, time, position, velocity, measures, links, colours, chosen: chosen[k] });
    });
    pump();
  }

  const listeners = { "msg:custom": receive, "change:playing": pump, "change:trails": draw, "change:follows": draw };
  for (const [event, listener] of Object.entries(listeners)) model.on(event, listener);
  const resizes = new ResizeObserver(draw);
  resizes.observe(top);
  const themes = setInterval(() => getComputedStyle(top).color !== ink && draw(), 500);
  model.send("current");
  return () => {
    clearTimeout(timer);
    clearInterval(themes);
    resizes.disconnect();
    for (const [event, listener] of Object.entries(listeners)) model.off(event, listener);
  };
}

export default { initialize, render };
