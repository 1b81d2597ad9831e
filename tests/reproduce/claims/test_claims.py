import html
import itertools
import json
import re
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbval.plugin import get_sanitize_patterns

import swarmlab as sl
from swarmlab.reproduce import Paper, all_of, papers
from swarmlab.reproduce.claims import cards, records
from swarmlab.reproduce.report import page as report
from swarmlab.reproduce.runner import kernel

FIXTURES = Path(__file__).parents[2] / "fixtures"
ID = "steel.force-ratio"


def named(outcomes, prefix):
    return {f"{prefix} {k}": (met, "words") for k, met in enumerate(outcomes)}


def judged(capsys, *arguments, **options):
    Paper("steel2011").claim(ID, "A criterion.", *arguments, **options)
    return capsys.readouterr().out.splitlines()[0].removeprefix(f"{ID}: ")


@pytest.mark.parametrize(
    ("met", "refuted", "verdict"),
    [
        (True, (True, True), "reproduced"),
        (None, (False, False), "inconclusive"),
        (False, (True, False), "differs"),
        (False, (True, True), "erratum"),
    ],
)
def test_a_call_with_no_readings(met, refuted, verdict, capsys):
    Paper("steel2011").claim(ID, "C.", met, "M.", note="N.", refuted=refuted)
    statement = papers.published("steel2011")["claims"][ID]["statement"]
    lines = [f"{ID}: {verdict}", f"claim: {statement}", "criterion: C.", "measured: M.", "note: N."]
    assert capsys.readouterr().out == "\n  ".join(lines) + "\n"


@pytest.mark.parametrize(
    ("printed", "departures", "refuted", "verdict"),
    [
        ([True, True], [], False, "reproduced"),
        ([True], [False], False, "reproduced"),
        ([True], [None], False, "reproduced"),
        ([True, False], [], False, "depends"),
        ([True, False, None], [], False, "depends"),
        ([False], [False, True], False, "depends"),
        ([False], [True], True, "depends"),
        ([False, False], [False], False, "differs"),
        ([False], [False], True, "erratum"),
        ([True, None], [], False, "inconclusive"),
        ([None], [True], False, "inconclusive"),
        ([False, None], [True], False, "inconclusive"),
        ([False], [None], True, "inconclusive"),
    ],
)
def test_verdicts_from_readings(printed, departures, refuted, verdict, capsys):
    options = {"readings": named(printed, "reading"), "departures": named(departures, "departure")}
    assert judged(capsys, refuted=(refuted, refuted), **options) == verdict


def test_a_verdict_stands_however_the_undecided_readings_turn_out(capsys):
    def verdict(outcomes):
        readings, departures = named(outcomes[:2], "reading"), named(outcomes[2:], "departure")
        word = judged(capsys, readings=readings, departures=departures)
        return word, word == "depends" and not any(outcomes[:2])  # which tells its two kinds apart

    found = {case: verdict(case) for case in itertools.product([True, False, None], repeat=3)}
    for case, given in found.items():
        endings = itertools.product(*([True, False] if met is None else [met] for met in case))
        possible = {found[ending] for ending in endings}
        assert given == (possible.pop() if len(possible) == 1 else ("inconclusive", False))


@pytest.mark.parametrize(
    ("met", "controls", "verdict"),
    [
        (True, [False], "reproduced"),
        (True, [False, True], "inconclusive"),
        (True, [None], "inconclusive"),
        (False, [True], "differs"),
    ],
)
def test_a_criterion_that_a_wrong_model_meets_proves_nothing(met, controls, verdict, capsys):
    assert judged(capsys, met, "", controls=named(controls, "control")) == verdict


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either met and measured, or readings"),
        ({"met": True}, "either met and measured, or readings"),
        ({"met": True, "readings": named([True, True], "r")}, "either met and measured"),
        ({"met": 0.3, "measured": ""}, "met must be True, False or None"),
        ({"readings": named([False], "r")}, "at least two"),
        ({"readings": {}, "departures": named([True, True], "d")}, "of the printed text"),
        ({"readings": [(True, ""), (True, "")]}, "readings must be a dict"),
        ({"readings": {"a": True, "b": False}}, r"readings\['a'\] must be \(met, measured\)"),
        ({"readings": named([True, 0.9], "r")}, "met must be True, False or None"),
    ],
)
def test_bad_claims(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Paper("steel2011").claim(ID, "", **options)


def test_every_claim_must_be_judged():
    with pytest.raises(ValueError, match=f"not judged: {ID}"):
        Paper("steel2011").summary()


@pytest.fixture
def recorded(request, tmp_path, monkeypatch):
    """A paper with the claim "old", or those asked for, and a function that gives its report."""
    claim = ' = { statement = "S.", published = "p", where = "§1" }\n'
    (tmp_path / "data/published").mkdir(parents=True)
    (tmp_path / "data/published/one.toml").write_text(
        'authors = "A"\ntitle = "T"\nreference = "R"\nprogram = "The second."\n[claims]\n'
        + "".join(id + claim for id in getattr(request, "param", ["old"])),
        encoding="utf-8",
    )
    monkeypatch.chdir(tmp_path)
    paper, folder = Paper("one", output=str(tmp_path), defer_cards=True), tmp_path / "figures/quick"

    def finish():
        paper.summary()
        report.write(folder)
        claims = json.loads((folder / "claims.json").read_text(encoding="utf-8"))
        return claims, (folder / "index.html").read_text(encoding="utf-8")

    return paper, finish


@pytest.mark.parametrize(
    ("printed", "departures", "fails", "standing"),
    [
        ([True, True], [], False, "reproduced"),
        ([True, False], [True], False, "depends (left open)"),
        ([False, None], [True], False, "inconclusive"),
        ([False, False], [True], True, "depends (fails as printed)"),
        ([False], [False], True, "differs"),
        ([False], [None], True, "inconclusive"),
    ],
)
def test_failing_as_printed(printed, departures, fails, standing, recorded):
    paper, finish = recorded
    paper.claim("old", "C.", readings=named(printed, "r"), departures=named(departures, "d"))
    (claim,), page = finish()
    assert claim["fails_as_printed"] is fails and claim["verdict"] == standing.split()[0]
    assert f'data-verdict="{standing}"' in page and f"1 {standing}" in page


def test_what_was_found_afterwards_rescues_nothing(recorded):
    paper, finish = recorded
    paper.claim("old", "C.", False, "No.", afterwards={"a lucky variant": (True, "Yes.")})
    (claim,), page = finish()
    assert claim["verdict"] == "differs" and claim["afterwards"][0]["met"]
    assert "Found afterwards" in page and "a lucky variant" in page


@pytest.mark.parametrize("recorded", [["old", "new"]], indirect=True)
def test_cards_wait_and_exact_numbers_are_labelled(recorded, capsys):
    paper, _ = recorded
    paper.claim("new", "C.", True, "1.25", exact=True)
    paper.claim("old", "C.", True, "0.73")
    assert "criterion" not in capsys.readouterr().out
    paper.show_cards()
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert lines.index("measured: 0.73") < lines.index("exact: 1.25")


@pytest.mark.parametrize("recorded", [["old", "new"]], indirect=True)
def test_claims_against_settings(recorded, capsys):
    paper, finish = recorded
    yes, no = (True, "Yes."), (False, "No.")
    paper.claim("old", "C.", *yes)
    paper.claim("new", "C.", *no)
    with pytest.raises(ValueError, match="only one of 'b' and 'a' has new"):
        paper.compare_settings({"a": {"old": yes}, "b": {"old": yes, "new": no}})
    with pytest.raises(ValueError, match="Did you mean 'old'"):
        paper.compare_settings({"a": {"odl": yes}})
    paper.compare_settings({"<b>": {"old": yes, "new": no}}, {"late": {"old": yes, "new": yes}})
    printed = capsys.readouterr().out
    assert "meets 1 of 2: old" in printed and "found afterwards: late" in printed
    page = finish()[1]
    assert "&lt;b&gt;" in page and "The second." in page and "counts towards no verdict" in page


def test_a_sweep_can_take_fresh_seeds():
    options = {"size": 3, "duration": 1, "measures": [sl.measure.polarisation]}
    own = Paper("li2008", seed=7).sweep("s", sl.models.Vicsek(), {}, **options)
    fresh = Paper("li2008").sweep("s", sl.models.Vicsek(), {}, seed=7, **options)
    assert own.identical(fresh)


def test_all_of():
    assert [all_of(c) for c in ([True], [True, None], [None, False])] == [True, None, False]


def test_a_kernel_shows_a_card_whose_digits_nbval_ignores():
    source = """import swarmlab as sl
sl.reproduce.Paper("steel2011").claim("steel.force-ratio", "C.", False, "{}",
    departures={{"<b>other</b>": (True, "{}")}}, controls={{"wrong": (False, "{}")}})"""
    cells = [nbformat.v4.new_code_cell(source.format(*[digits] * 3)) for digits in (0.123, 0.456)]
    notebook = nbformat.v4.new_notebook(cells=cells)
    NotebookClient(notebook, kernel_manager_class=kernel.manager({})).execute()
    first, second = (cell.outputs[-1].data for cell in notebook.cells)
    assert first["text/plain"].startswith(f"{ID}: depends\n")
    assert "deciding: It holds for: <b>other</b>." in first["text/plain"]
    assert first["text/html"].count("<tr") == 3 and "&lt;b&gt;other" in first["text/html"]

    def compared(text):
        patterns = get_sanitize_patterns((FIXTURES.parent / "nbval.cfg").read_text())
        for pattern, replacement in patterns:
            text = re.sub(pattern, replacement, text)
        return text

    assert all(first[kind] != second[kind] for kind in first)
    assert all(compared(first[kind]) == compared(second[kind]) for kind in first)
    assert "depends" in compared(first["text/plain"])


@pytest.mark.parametrize(
    ("version", "paper"), [(1, "steel2011"), (2, "li2008"), (3, "steel2011"), (4, "steel2011")]
)
def test_every_format_of_record_opens_whole(version, paper, tmp_path):
    """These files must open in every release. Never write them again."""
    (tmp_path / paper).mkdir()
    path = shutil.copy(FIXTURES / f"record-format-{version}.json", tmp_path / paper / "record.json")
    stored = json.loads(path.read_text(encoding="utf-8"))
    report.write(tmp_path)
    claims = json.loads((tmp_path / "claims.json").read_text(encoding="utf-8"))
    page = html.unescape((tmp_path / "index.html").read_text(encoding="utf-8"))
    assert stored["format"] == version
    for old, new in zip(stored["claims"], claims, strict=True):
        assert new["readings"] == old.get("readings", [])
        printed = [row["met"] for row in new["readings"] if row["as_printed"]]
        fails = not any(printed or [old["verdict"] == "reproduced"])
        assert new["fails_as_printed"] == (fails and not stored.get("variation"))
        assert all(new[key] == old[key] for key in old.keys() & new.keys())
        shown = [old["statement"], old.get("criterion", old["note"].removeprefix("Criterion: "))]
        shown += [row["measured"] for row in new["readings"] or [old]]
        assert all(html.unescape(str(cards.typeset(text))) in page for text in shown)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps({"format": records.FORMAT + 1}), "Upgrade swarmlab"),
        ('{"format": 1, "claims": [{', "is damaged"),
        ('{"format": 2}', "is damaged"),
        ("[]", "is damaged"),
    ],
)
def test_a_record_that_cannot_be_read_is_left_out(text, words, tmp_path, capsys):
    (tmp_path / "li2008").mkdir()
    (tmp_path / "li2008" / "record.json").write_text(text)
    report.write(tmp_path)
    assert words in capsys.readouterr().err
    assert json.loads((tmp_path / "claims.json").read_text()) == []


def test_powers_are_set_as_such_and_markup_stays_text():
    shown = str(cards.typeset("R ~ N^0.8 to 3e-17 <b>")).replace("\N{NO-BREAK SPACE}", " ")
    assert shown == "R ~ N<sup>0.8</sup> to 3 × 10<sup>−17</sup> &lt;b&gt;"
