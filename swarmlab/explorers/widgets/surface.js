// Shows the kernel that this widget hears it. One that loaded too slowly is drawn, but stays deaf.

function initialize({ model }) {
  model.on("change:calls", () => model.send("heard"));
}

// Say so if the kernel goes, since the sliders would still move.
function watchKernel(model, el) {
  model.on("comm_live_update comm:close", () => {
    if (el.querySelector(".swarmlab-lost")) return;
    const notice = Object.assign(document.createElement("p"), { className: "swarmlab-lost" });
    notice.textContent = "This panel has lost its kernel. Run its cell again.";
    notice.style.color = "var(--jp-error-color1, firebrick)";
    el.prepend(notice);
  });
}
