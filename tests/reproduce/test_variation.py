"""A run with a changed value, as in JupyterLab, where the notebook's variables are `__main__`'s."""

import json
import sys

import numpy as np
import pytest

import swarmlab as sl
from swarmlab import cli
from swarmlab.reproduce import Paper, papers, variation
from swarmlab.reproduce.report import page
from swarmlab.reproduce.runner import overrides

ID = "mine.noise-destroys-order"


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """Sets the variables of the paper that `swarmlab new` writes."""
    monkeypatch.chdir(tmp_path)
    assert cli.main(["new", "mine"]) == 0

    def set_values(**values):
        for name, value in values.items():
            monkeypatch.setattr(sys.modules["__main__"], name, value, raising=False)

    set_values(**papers.published("mine")["parameters"])
    return set_values


def finished(paper, **claim):
    paper.figure(sl.plot.panels()[0], "fig01", "", {"x": [1]})
    paper.claim(ID, "C.", **claim or {"met": False, "measured": "No."})
    paper.summary()


@pytest.mark.parametrize(
    ("readings", "outcome"),
    [
        ([True, True], "met"),
        ([True, False], "partly met"),
        ([False, False], "not met"),
        ([False, None], "undecided"),
    ],
)
def test_a_variation_passes_no_verdict_and_has_its_own_folder(
    notebook, tmp_path, capsys, readings, outcome
):
    finished(Paper("mine", output="."))
    reproduction = {path: path.read_bytes() for path in tmp_path.glob("figures/*/*/*")}
    notebook(size=50)
    rows = {f"reading {k}": (met, "Words.") for k, met in enumerate(readings)}
    capsys.readouterr()
    finished(Paper("mine", output="."), readings=rows)
    assert capsys.readouterr().out.startswith("variation: size = 50\n")
    assert {path: path.read_bytes() for path in tmp_path.glob("figures/*/*/*")} == reproduction
    (folder,) = tmp_path.glob("variations/mine-size-50-*/figures/quick")
    page.write(folder)
    (claim,) = json.loads((folder / "claims.json").read_text())
    assert claim["verdict"] == f"criterion {outcome}" and not claim["fails_as_printed"]
    report = (folder / "index.html").read_text(encoding="utf-8")
    assert "passes no verdict" in report and "size = 50" in report and "Write here" not in report


def test_the_same_values_in_another_form_are_no_change(notebook):
    notebook(size=30.0, noises=np.array(papers.published("mine")["parameters"]["noises"]))
    assert Paper("mine", "full", seed=4).changes == {}


def test_a_value_that_changes_later_is_noticed(notebook, capsys):
    looking, writing = Paper("mine"), Paper("mine", output=".")
    notebook(size=8)
    looking.claim(ID, "C.", False, "No.")
    notebook(size=30)  # what was computed meanwhile may still be in use
    looking.summary()
    assert capsys.readouterr().out.endswith(f"{ID}: criterion not met\n")
    notebook(size=8)
    with pytest.raises(ValueError, match="size changed after Paper was made"):
        finished(writing)


def test_each_variation_has_a_plain_folder_name(tmp_path):
    values = ["../../x", "a/b", "a b", -1, 1, [1, 2], [[1], 2], "x" * 300, "x" * 301]
    folders = {variation.folder(tmp_path, "mine", {"value": value}) for value in values}
    assert len(folders) == len(values)
    assert {folder.parent for folder in folders} == {tmp_path / "variations"}


def test_a_record_from_the_lab_makes_a_report(notebook, tmp_path):
    finished(Paper("mine", output="."))
    page.write(tmp_path / "figures/quick")
    assert f"swarmlab {sl.__version__}" in (tmp_path / "figures/quick/index.html").read_text()


def test_a_notebooks_values_are_those_of_its_toml_file(notebook):
    for name in papers.names():
        in_cell = overrides.settable(overrides.read(papers.notebook(name)))
        assert in_cell == papers.published(name)["parameters"], name
