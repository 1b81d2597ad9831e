// The report's films and its filter. scene.js and film.js come before this file.

const previews = [];
for (const element of document.querySelectorAll(".film")) {
  const film = new Film(JSON.parse(element.querySelector("script").textContent));
  playerIn(element, film).show(0);

  const preview = new Player(document.getElementById(element.dataset.preview), film);
  preview.scene.captions = preview.scene.ending = () => {};
  preview.show(Math.floor(0.6 * film.length)); // by when the flock has taken shape
  addEventListener("beforeprint", () => preview.show(film.length - 1));
  previews.push(preview);
}
const motion = document.getElementById("motion");
if (motion) playOrPause(motion, previews, likesMotion());

// Show the claims with one verdict, and only the figures and papers that they belong to.
const filters = document.querySelectorAll("#filter button");
let chosen = "";
function filter(verdict) {
  chosen = verdict;
  history.replaceState({ verdict }, ""); // so that Back and a reload return to it
  for (const button of filters) button.setAttribute("aria-pressed", (button.dataset.verdict ?? "") === verdict);
  for (const claim of document.querySelectorAll(".claim")) {
    const isWanted = verdict === "fail as printed" ? "fails" in claim.dataset : claim.dataset.verdict === verdict;
    claim.hidden = !!verdict && !isWanted;
  }
  Object.assign(document.getElementById("filtered"), { hidden: !verdict, textContent: `Only these claims are shown: ${verdict}.` });
  for (const part of document.querySelectorAll("section, .film, .result")) {
    part.hidden = !!verdict && !part.querySelector(".claim:not([hidden])");
  }
}
for (const button of filters) {
  button.onclick = () => {
    filter(button.dataset.verdict ?? "");
    // The address must never name something that is hidden.
    if (named(location.hash)?.closest("[hidden]")) history.replaceState(history.state, "", location.href.split("#")[0]);
    document.querySelector(chosen ? ".claim:not([hidden])" : "main").scrollIntoView();
  };
}

function named(hash) {
  try {
    return document.getElementById(decodeURIComponent(hash.slice(1)));
  } catch {
    return null; // the address is malformed
  }
}

// Whatever the address names is shown, and the filter gives way to it.
function arrive() {
  filter(history.state?.verdict ?? chosen);
  const target = named(location.hash);
  if (!target?.closest("[hidden]")) return;
  filter("");
  target.scrollIntoView();
}
addEventListener("popstate", arrive);
arrive();
// A paper's card leads to all of that paper.
for (const link of document.querySelectorAll(".card a")) link.addEventListener("click", () => (chosen = ""));
