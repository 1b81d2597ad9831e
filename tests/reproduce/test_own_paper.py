"""A user's own paper: making one, finding its files, and mistakes in them."""

import nbformat
import pytest

import swarmlab as sl
from swarmlab import cli
from swarmlab.reproduce import Paper, papers, shipped
from swarmlab.reproduce.runner import overrides


@pytest.fixture
def mine(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["new", "mine"]) == 0
    capsys.readouterr()
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "name", ["", "..", "../up", "a/b", "a\\b", "a b", 'a"b', "a\n", "index.html", "x" * 51]
)
def test_a_name_must_be_a_plain_file_name(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["new", name]) == 2
    assert "plain file name" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("gone", ["notebooks/mine.ipynb", "data/published/mine.toml"])
def test_new_overwrites_nothing_and_writes_no_half(mine, gone, capsys):
    (mine / gone).unlink()
    before = contents(mine)
    assert cli.main(["new", "mine"]) == cli.main(["new", "li2008"]) == 2
    assert contents(mine) == before and "exists" in capsys.readouterr().err


def test_new_leaves_nothing_if_a_file_is_in_the_way(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").touch()
    assert cli.main(["new", "müller_2020-b"]) == 2
    assert list(contents(tmp_path)) == [tmp_path / "data"]


@pytest.mark.parametrize("here", [".", "notebooks"])
def test_the_users_files_come_first(mine, here, monkeypatch):
    edited = papers.toml("li2008").read_text(encoding="utf-8")
    edited = edited.replace("[values]", "[values]\nmine = 7")
    (mine / "data/published/li2008.toml").write_text(edited, encoding="utf-8")
    (mine / "notebooks/steel2011.ipynb").touch()
    monkeypatch.chdir(mine / here)
    assert Paper("li2008").stated["mine"] == 7 and Paper("mine").stated["ordered_above"] == 0.9
    assert papers.notebook("steel2011") == mine / "notebooks/steel2011.ipynb"
    assert papers.notebook("li2008") == shipped.ROOT / "notebooks/li2008.ipynb"
    assert len(papers.names()) == 7 and papers.names()[-1] == "mine"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("title =", "titel =", "'titel' is unknown. Did you mean 'title'"),
        ("title =", "# title =", "'title' is missing"),
        ("title =", 'order = "first"\ntitle =', "'order' must be a number"),
        ("title =", "order = nan\ntitle =", "'order' must be a number"),
        ("title =", "full_minutes = true\ntitle =", "'full_minutes' must be a number"),
        ('"The paper\'s title"', "My title", "title = My title"),
        ("where =", "# where =", "'where' of the claim 'mine.noise-destroys-order' is missing"),
        ('"polarisation above 0.9, and then below 0.5"', "0.9", "'published' of the claim"),
        ('"mine.noise-destroys-order"', "mine.noise", "mine.noise has a dot"),
        ('[claims."mine.noise-destroys-order"]', "[claims]", "'statement' of [claims] must be"),
    ],
)
def test_a_mistake_in_the_toml_is_reported_with_its_key(mine, old, new, words, capsys):
    path = papers.toml("mine")
    path.write_text(path.read_text().replace(old, new))
    assert cli.main(["figures", "--paper", "mine"]) == 2
    error = capsys.readouterr().err
    assert words in error and "data/published/mine.toml" in error
    assert Paper("li2008").stated and not (mine / "figures").exists()


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_toml_file_as_editors_save_it(mine, encoding, newline):
    path = papers.toml("mine")
    text = path.read_text().replace("The paper's", "Müller's")
    path.write_text(text, encoding=encoding, newline=newline)
    if encoding == "cp1252":
        with pytest.raises(ValueError, match="not UTF-8"):
            papers.published("mine")
    else:
        assert papers.published("mine")["title"] == "Müller's title"


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda text: text[:100], "not a Jupyter notebook"),
        (lambda text: "[]", "not a Jupyter notebook"),
        (lambda text: text.replace('"parameters"', '"other"'), "the tag `parameters`"),
        (lambda text: text.replace("seed = 0", "seed = = 0"), "not plain Python"),
        (None, "notebooks/mine.ipynb is missing"),
    ],
)
def test_a_notebook_that_cannot_run_is_refused_at_once(mine, edit, words, capsys):
    path = papers.notebook("mine")
    path.write_text(edit(path.read_text())) if edit else path.unlink()
    assert cli.main(["figures"]) == 2
    assert words in capsys.readouterr().err and not (mine / "figures").exists()


def test_parameters_of_every_plain_kind():
    source = "a: float = 1.0\nb = None\nc = []\nd = (1, 2)\ne = ['x']\nf = {}\nderived = 2 * a"
    cell = nbformat.v4.new_code_cell(source, metadata={"tags": ["parameters"]})
    notebooks = {"it": nbformat.v4.new_notebook(cells=[cell])}
    given = dict(a="2", b="3", c="1, 2", d="4", e="y", f="{'k': 1}")  # noqa: C408
    parsed = overrides.parse(list(given.items()), notebooks)["it"]
    assert parsed == {"a": 2.0, "b": 3, "c": [1, 2], "d": [4], "e": ["y"], "f": {"k": 1}}
    for name, words in [("derived", "Unknown notebook parameter"), ("f", "a value like")]:
        with pytest.raises((ValueError, TypeError), match=words):
            overrides.parse([(name, "1")], notebooks)


@pytest.mark.parametrize(
    ("line", "given"),
    [
        ("density = size / 100", ["-p", "size", "50"]),
        ("runs = 80 if profile == 'full' else 8", ["--profile", "full"]),
        ("log = output + '/log'", []),
    ],
)
def test_a_value_that_would_be_stale_is_refused_by_name(mine, line, given, capsys):
    notebook = overrides.read(papers.notebook("mine"))
    notebook.cells[1].source += f"\n{line}"
    nbformat.write(notebook, papers.notebook("mine"))
    assert cli.main(["figures", "--paper", "mine", *given]) == 2
    assert line in capsys.readouterr().err


def test_a_figure_stays_in_its_folder_and_keeps_its_layout_engine(mine):
    paper, figure = Paper("mine", output=str(mine / "out")), sl.plot.panels()[0]
    with pytest.raises(ValueError, match="plain file name"):
        paper.figure(figure, "../up", "", {"x": [1]})
    paper.figure(figure, "fig 1.a", "", {"x": [1]})
    assert len(contents(mine / "out")) == 3 and figure.get_constrained_layout()


def test_a_figures_numbers_keep_every_digit_and_its_text_is_no_formula(mine):
    numbers = {"x": [5000000.1, 5000000.4, -1 / 3], "=name": ["=1+1", "-2", "@a"]}
    Paper("mine", output=str(mine / "out")).figure(sl.plot.panels()[0], "fig", "", numbers)
    lines = (mine / "out/data/quick/mine/fig.csv").read_text().splitlines()
    assert lines == ["x,'=name", "5000000.1,'=1+1", "5000000.4,-2", f"{-1 / 3},'@a"]


def test_a_seed_given_to_a_papers_sweep_is_used(mine):
    model, options = sl.models.Vicsek(), {"size": 2, "duration": 0}
    options["measures"] = [sl.measure.polarisation]
    found = Paper("mine", seed=1).sweep("fresh", model, {}, seed=5, **options)
    assert found.seed.item() == sl.sweep(model, {}, seed=5, **options).seed.item()
