// A figure as SVG. It reports clicks, drags and keys, and the kernel decides what they mean.

const LEAST_DRAG = 6; // pixels; anything shorter is a click
const KEYS = ["ArrowLeft", "ArrowRight", "ArrowUp", "ArrowDown", "+", "-"];
const PAGE = `<style>
  #figure { color: var(--jp-ui-font-color1, #222); fill: currentColor; transition: opacity 0.15s; }
  svg { display: block; width: 100%; height: auto; }
  [id^=QuadMesh] { shape-rendering: crispEdges; } /* or seams show between the cells */
  #band, #mark { position: absolute; box-sizing: border-box; pointer-events: none; }
  #band, #mark { border: 2px solid white; box-shadow: 0 0 0 1.5px black; }
  #mark { width: 14px; height: 14px; margin: -7px; border-radius: 50%; }
</style><div id="figure"></div><div id="mark" hidden></div><div id="band" hidden></div>`;

function render({ model, el }) {
  watchKernel(model, el);
  const frame = el.appendChild(document.createElement("div"));
  frame.className = "swarmlab-picture";
  frame.style.cssText = "position: relative; margin: 2px; user-select: none";
  const page = frame.attachShadow({ mode: "open" }); // or the SVG's styles would reach the notebook
  page.innerHTML = PAGE;
  const [figure, mark, band] = ["figure", "mark", "band"].map((id) => page.getElementById(id));
  const percent = (fraction) => `${100 * fraction}%`;

  const views = {
    svg: (svg) => (figure.innerHTML = svg),
    busy: (busy) => {
      figure.style.opacity = busy ? 0.2 : 1;
      frame.setAttribute("aria-busy", busy);
    },
    mark: ([x, y]) => {
      mark.hidden = x === undefined;
      Object.assign(mark.style, { left: percent(x), top: percent(1 - y) });
    },
  };
  const listeners = Object.entries(views).map(([name, view]) => [`change:${name}`, () => view(model.get(name))]);
  for (const [event, listener] of listeners) {
    model.on(event, listener);
    listener();
  }

  function place(event) {
    const { left, bottom, width, height } = frame.getBoundingClientRect();
    const inside = (fraction) => Math.min(1, Math.max(0, fraction));
    return [inside((event.clientX - left) / width), inside((bottom - event.clientY) / height)];
  }

  if (model.get("hint")) {
    let pressed = null;
    const dragged = (event) => Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) >= LEAST_DRAG;
    Object.assign(frame, { tabIndex: 0, ariaLabel: model.get("hint") });
    Object.assign(frame.style, { cursor: "crosshair", touchAction: "none" });
    frame.dataset.lmSuppressShortcuts = true; // JupyterLab's own keys
    frame.onpointerdown = (event) => {
      if (event.button !== 0) return;
      pressed = event;
      frame.setPointerCapture(event.pointerId);
    };
    frame.onpointermove = (event) => {
      if (!pressed) return;
      const [[x0, y0], [x1, y1]] = [place(pressed), place(event)];
      const [left, bottom, width, height] = [Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)].map(percent);
      Object.assign(band.style, { left, bottom, width, height });
      band.hidden = !dragged(event);
    };
    frame.onpointerup = (event) => {
      if (pressed) model.send([dragged(event) ? "drag" : "click", [place(pressed), place(event)]]);
    };
    frame.onlostpointercapture = () => ([pressed, band.hidden] = [null, true]);
    frame.onkeydown = (event) => {
      if (!KEYS.includes(event.key)) return;
      event.preventDefault();
      model.send(["key", event.key]);
    };
  }
  return () => listeners.forEach(([event, listener]) => model.off(event, listener));
}

export default { initialize, render };
