// Sphinx's usual scores, less for the reference's many names, and more for each word in a title.
var Scorer = {
  objNameMatch: 4, objPartialMatch: -2, objPrio: { 0: 4, 1: 2, 2: -5 }, objPrioDefault: 0,
  title: 15, partialTitle: 7, term: 5, partialTerm: 2,
  score([, title, , , score]) {
    const stems = (text) => (text.toLowerCase().match(/\w{3,}/g) ?? []).map((word) => new Stemmer().stemWord(word));
    const wanted = stems(new URLSearchParams(location.search).get("q") ?? "");
    return score + 10 * wanted.filter((stem) => stems(title).includes(stem)).length;
  },
};
