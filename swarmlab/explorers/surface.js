// Shows the kernel that this widget hears it. One that loaded too slowly is drawn, but stays deaf.

function initialize({ model }) {
  model.on("change:calls", () => model.send("heard"));
}
