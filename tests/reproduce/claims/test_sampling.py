import re

import numpy as np
import pytest
from scipy.stats import binomtest

from swarmlab.reproduce import Paper, all_of


@pytest.mark.parametrize(("profile", "error"), [("quick", 0.05), ("full", 0.05 / 3)])
@pytest.mark.parametrize("cases", [1, 14, 59, 60, 100])
def test_always_is_met_fails_or_waits(profile, error, cases):
    paper = Paper("li2008", profile)
    for exceptions in range(min(cases, 15) + 1):
        met, words = paper.always([False] * exceptions + [True] * (cases - exceptions))
        chance = binomtest(exceptions, cases, 0.05, alternative="greater").pvalue
        is_rare = cases >= 60 and 20 * exceptions <= cases
        assert f"{exceptions} of {cases} runs" in words
        if abs(chance - error) > 1e-9:
            assert met is (False if chance < error else True if is_rare else None)


def test_one_regime_can_refute_always():
    holds = np.ones((7, 18), bool)
    holds[2, :6] = False
    paper = Paper("li2008", "full")
    assert paper.always(holds)[0] is True
    assert paper.always(holds, regimes=np.c_[list("abcdefg")])[0] is False
    for exceptions, met in [(3, None), (1, True)]:
        holds[2] = np.arange(18) >= exceptions
        assert paper.always(holds, regimes=np.c_[list("abcdefg")])[0] is met


def test_counts_need_truth_values():
    paper = Paper("li2008")
    assert paper.always([])[0] is paper.most([])[0] is None
    assert [paper.most([True] * n + [False] * (9 - n))[0] for n in (1, 7, 8)] == [False, None, True]
    for count in (paper.always, paper.most):
        with pytest.raises(TypeError, match="True or False"):
            count([0.3])


def mean_is_above(paper, values, limit=0):
    return lambda runs: (paper.estimate(values[:runs]).above(limit), f"{runs} runs.")


def test_looking_three_times_keeps_the_error_under_one_in_twenty():
    paper, rng = Paper("li2008", "full"), np.random.default_rng(0)
    samples = rng.normal(size=(600, 45))
    decided = [paper.decide(mean_is_above(paper, row), [5, 15, 45])[0] for row in samples]
    assert 0.01 < 1 - decided.count(None) / len(decided) < 0.06


def test_a_sample_grows_only_until_it_decides():
    paper, values = Paper("li2008", "full"), np.tile([-1.0, 2.0], 100)
    assert paper.decide(mean_is_above(paper, values), [4, 100, 200]) == (True, "100 runs.")
    for profile, sizes in [("quick", [4, 8]), ("full", [1, 2, 3, 4]), ("full", [])]:
        with pytest.raises(ValueError, match="sizes must hold"):
            Paper("li2008", profile).decide(mean_is_above(paper, values), sizes)


def test_an_undecided_reading_says_how_many_runs_would_decide_it():
    paper, values = Paper("li2008"), np.tile([-1.0, 1.5], 500)

    def needed(test):
        met, words = paper.decide(test, [20])
        assert met is None
        return int(re.search(r"about (\d+) runs", words)[1])

    runs = needed(mean_is_above(paper, values))
    assert paper.decide(mean_is_above(paper, values), [runs + 10])[0] is True
    assert paper.decide(mean_is_above(paper, values), [runs - 20])[0] is None

    def both(size, limits):
        return all_of(paper.estimate(values[:size]).above(limit) for limit in limits), ""

    assert needed(lambda size: both(size, [0, -0.2])) == runs  # both must pass
    assert needed(lambda size: both(size, [0, 0.7])) < runs  # but one failure is enough
