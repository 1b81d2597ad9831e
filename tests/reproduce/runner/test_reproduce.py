import json
import shutil
import signal
import threading
import time

import nbformat
import pandas as pd
import psutil
import pytest
from PIL import Image

from swarmlab import cli
from swarmlab.reproduce import papers, shipped
from swarmlab.reproduce.runner import overrides
from swarmlab.system.atomic import write_text
from tests.helpers import local_cluster

NOTEBOOK = """
import swarmlab as sl
paper = sl.reproduce.Paper(NAME, profile, seed, output)
fail = __import__("os").environ.get("FAIL")
if fail == "die":
    get_ipython().kernel.log.error("last words"); __import__("time").sleep(0.5)
    __import__("os")._exit(1)
if fail == NAME:
    raise ZeroDivisionError("as asked")
if fail == "hang":
    pathlib.Path(output, "hanging").write_text(str(__import__("os").getpid()))
    __import__("time").sleep(600)
figure, (ax,) = sl.plot.panels()
ax.plot(sizes)
if profile == "full":
    paper.sweep("noise", sl.models.Vicsek(), {}, size=3, duration=1, measures=[sl.measure.milling])
paper.figure(figure, "fig01_line", "<i>caption</i>", {"size": sizes})
paper.claim("it", "True.", flag, f"<script>{sizes} {seed}</script>")
paper.summary()
"""


@pytest.fixture
def two_papers(tmp_path, monkeypatch):
    for order, name in enumerate(["one", "two"]):
        write_text(
            tmp_path / f"data/published/{name}.toml",
            f'order = {order}\nauthors = "A & B"\ntitle = "T"\nreference = "R"\n'
            '[claims]\nit = { statement = "a < b", published = "p", where = "§1" }\n',
        )
        cells = [
            'profile = "quick"\nseed = 0\noutput = ""\nflag = True\nsizes = [1.0, 2.0]',
            f"import pathlib, beside, lab.forces\nNAME = {name!r}",
            NOTEBOOK,
        ]
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
        notebook.cells[0].metadata["tags"] = ["parameters"]
        write_text(tmp_path / f"notebooks/{name}.ipynb", nbformat.writes(notebook))
    for module in ("notebooks/beside.py", "lab/forces.py"):
        write_text(tmp_path / module, "")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(shipped, "ROOT", tmp_path / "no papers")
    return tmp_path


def test_figures_end_to_end(two_papers, capsys, monkeypatch):
    stray = two_papers / "jupyter" / "kernels" / "python3"
    stray.mkdir(parents=True)
    (stray / "kernel.json").write_text(
        json.dumps({"argv": [shutil.which("false")], "display_name": "x"})
    )
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(two_papers / "jupyter"))
    out = two_papers / "out put"
    folder = out / "figures" / "quick"

    def verdicts():
        return {c["paper"]: c["verdict"] for c in json.loads((folder / "claims.json").read_text())}

    arguments = ["figures", "--output", str(out)]
    assert cli.main([*arguments, "--paper", "one", "--seed", "3", "-p", "sizes", "1,2"]) == 0
    page = (folder / "index.html").read_text()
    assert "&lt;script&gt;[1.0, 2.0] 3" in page and "a &lt; b" in page
    assert "<script>" not in page and "<i>caption" not in page and "http" not in page
    assert pd.read_csv(out / "data/quick/one/fig01_line.csv")["size"].tolist() == [1, 2]
    assert Image.open(folder / "one/fig01_line.png").width > 1000
    before = {path: path.read_bytes() for path in (folder / "one").iterdir()}
    assert {path.suffix for path in before} == {".png", ".pdf", ".json", ".ipynb"}
    cells = nbformat.read(folder / "one/one.ipynb", 4).cells
    assert "seed = 3" in cells[1].source
    assert sum("image/png" in output.data for output in cells[-1].outputs) == 1
    assert capsys.readouterr().out.splitlines()[0].endswith("quick profile of notebooks/one.ipynb")

    monkeypatch.setenv("FAIL", "one")
    assert cli.main(arguments) == 1
    error = capsys.readouterr().err
    assert "ZeroDivisionError: as asked" in error and len(error.splitlines()) < 8
    assert {path: path.read_bytes() for path in before} == before and "figures are kept" in error
    (failed,) = set((folder / "one").iterdir()) - set(before)
    assert "figures/quick/one/one.failed.ipynb" in error
    assert nbformat.read(failed, 4).cells[-1].outputs[0].evalue == "as asked"
    assert verdicts() == {"one": "reproduced", "two": "reproduced"}
    assert sorted(path.name for path in out.iterdir()) == ["data", "figures"]


def test_a_changed_value_makes_a_variation(two_papers, capsys):
    changes = ["-p", "flag", "false", "-p", "sizes", "-1e-3"]
    assert cli.main(["figures", "--paper", "one", *changes]) == 0
    (root,) = two_papers.glob("variations/one-flag-false-sizes*")
    assert "1 criterion not met" in (said := capsys.readouterr().out) and str(root) in said
    assert pd.read_csv(root / "data/quick/one/fig01_line.csv")["size"].tolist() == [-1e-3]
    assert not (two_papers / "figures").exists()


def test_a_kernel_that_dies_leaves_its_notebook_and_its_last_words(two_papers, monkeypatch, capfd):
    monkeypatch.setenv("FAIL", "die")
    assert cli.main(["figures", "--paper", "one"]) == 1
    error = capfd.readouterr().err
    assert "Kernel died" in error and "last words" in error and "one failed.\n" in error
    assert "seed = 0" in (two_papers / "figures/quick/one/one.failed.ipynb").read_text()


@pytest.fixture
def interruptible():
    """A background job starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_every_notebook_and_leaves_nothing(
    two_papers, capsys, interruptible, monkeypatch
):
    monkeypatch.setenv("FAIL", "hang")
    out, kernels = two_papers / "out", []

    def interrupt():
        for _ in range(1200):
            time.sleep(0.1)
            kernels[:] = [pid for path in out.glob("*/hanging") if (pid := path.read_text())]
            if len(kernels) == 2:  # both at once
                break
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    assert cli.main(["figures", "--output", str(out)]) == 130
    assert len(kernels) == 2 and not any(psutil.pid_exists(int(pid)) for pid in kernels)
    assert not list(out.iterdir())
    assert capsys.readouterr().err == "swarmlab: stopped. Finished papers are kept.\n"


def test_the_full_profile_runs_on_a_cluster_and_resumes(two_papers):
    arguments = ["figures", "--output", str(two_papers), "--paper", "one", "--profile", "full"]
    with local_cluster(processes=False, protocol="tcp") as cluster:
        assert cli.main([*arguments, "--scheduler", cluster.scheduler_address]) == 0
        assert cluster.scheduler.n_tasks > 0
    (batch,) = two_papers.glob("data/stores/one/*/*/*/batch-*.json")
    written, record = batch.stat().st_mtime_ns, two_papers / "figures/full/one/record.json"
    for more, is_resumed in [([], True), (["--force"], False)]:
        assert cli.main([*arguments, *more]) == 0
        (batch,) = batch.parent.glob("batch-*.json")
        assert (batch.stat().st_mtime_ns == written) is is_resumed
        assert json.loads(record.read_text())["resumed"] is is_resumed


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-p", "size", "1"], "Did you mean 'sizes'"),
        (["-p", "sizes", "['a']"], "must be a number"),
        (["-p", "flag", "perhaps"], "flag"),
        (["-p", "seed", "1"], "--seed"),
        (["--paper", "on"], "Did you mean 'one'"),
        (["--seed", "-1"], "seed"),
    ],
)
def test_bad_flags(two_papers, arguments, words, capsys):
    assert cli.main(["figures", "--output", str(two_papers / "out"), *arguments]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("paper", papers.names())
def test_stored_notebooks_hold_every_verdict(paper):
    path = papers.notebook(paper)
    outputs = [o for c in nbformat.read(path, 4).cells for o in c.get("outputs", [])]
    printed = "".join(o.get("data", {}).get("text/plain", "") for o in outputs)
    claims = papers.published(paper)["claims"].keys()
    assert all(f"{claim}: " in printed for claim in claims)
    assert set(overrides.MANAGED) <= set(overrides.defaults(overrides.read(path)))


@pytest.mark.parametrize(
    "path", sorted(shipped.ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem
)
def test_stored_notebooks_hold_no_warning(path):  # it would carry its kernel's temporary path
    outputs = [o for c in nbformat.read(path, 4).cells for o in c.get("outputs", [])]
    assert [o.text for o in outputs if o.get("name") == "stderr"] == []
