// A page whose title matches comes before the reference's many names that do.
var Scorer = {
  objNameMatch: 4, objPartialMatch: -2, objPrio: { 0: 4, 1: 2, 2: -5 }, objPrioDefault: 0,
  title: 15, partialTitle: 7, term: 5, partialTerm: 2,
};
