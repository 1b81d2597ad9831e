// The widget. It asks for one frame at a time, so nothing queues up and nothing outlives the view.

const FRAME_MS = 25;

// A message's buffer need not be aligned, so copy it.
const typed = (Type, view) => new Type(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));

function render({ model, el }) {
  const [top, bottom] = [380, 84].map((height) => {
    const canvas = el.appendChild(document.createElement("canvas"));
    canvas.style.cssText = `display: block; width: 100%; height: ${height}px; touch-action: none;
      color: var(--jp-ui-font-color1, #333);`;
    return canvas;
  });
  top.className = "swarmlab-flock";
  top.style.background = "rgba(128, 150, 170, 0.09)";
  top.setAttribute("aria-label", "The flock");
  const [scene, traces] = [new Scene(top), new Traces(bottom)];
  let [asked, timer, ink] = [0, null, null];

  function ask() {
    clearTimeout(timer);
    if (!model.get("playing")) return;
    const wait = asked + FRAME_MS - performance.now();
    timer = setTimeout(() => ((asked = performance.now()), model.send("next")), wait);
  }

  function draw() {
    if (!top.clientWidth) return; // hidden
    ink = getComputedStyle(top).color;
    scene.trails = model.get("trails");
    scene.draw();
    traces.draw();
  }

  function receive(about, buffers) {
    const [position, velocity] = buffers.slice(0, 2).map((view) => typed(Float64Array, view));
    const frame = { ...about, position, velocity, links: typed(Int32Array, buffers[2]) };
    const restarted = !(frame.time > scene.frame?.time) && (frame.time === 0 || frame.time !== scene.frame?.time);
    const resized = position.length !== scene.frame?.position.length;
    for (const part of [scene, traces]) part.add(frame, restarted || resized);
    draw();
    Object.assign(top.dataset, { time: frame.time, changes: frame.changes });
    ask();
  }

  const listeners = { "msg:custom": receive, "change:playing": ask, "change:trails": draw };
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

export default { render };
