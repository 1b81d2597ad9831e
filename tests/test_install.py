"""swarmlab as a stranger gets it: from a wheel or a git URL, far from this checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import swarmlab as sl
from swarmlab import cli
from swarmlab.reproduce import papers, shipped

ROOT = Path(__file__).parents[1]
KERNEL = """import numpy, swarmlab.neighbours.search.cells as cells
print(cells._grid(numpy.eye(3), 1.0, (5.0, 5.0, 5.0), (0, 1, 2))[1][-2])"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.skipif("CI" not in os.environ, reason="downloads packages; set CI=true to run it")
def test_a_wheel_and_a_git_url_in_an_empty_environment(tmp_path):
    uv, home, work = [sys.executable, "-m", "uv", "--quiet"], tmp_path / "env", tmp_path / "my work"
    install = [*uv, "pip", "install", "--python", home, "--constraint", ROOT / "constraints.txt"]
    work.mkdir()
    run(*uv, "build", "--out-dir", tmp_path, ROOT)  # the wheel is built from the sdist
    run(*uv, "venv", "--python", sys.executable, home)
    run(*install, *tmp_path.glob("*.whl"))
    command = home / "bin" / "swarmlab"
    run(command, "figures", "--paper", "steel2011", cwd=work)
    claims = json.loads((work / "figures/quick/claims.json").read_text(encoding="utf-8"))
    assert [claim["id"] for claim in claims] == list(papers.published("steel2011")["claims"])
    assert list(home.glob("lib/*/site-packages/swarmlab/py.typed"))

    assert_makes_a_page(home, work / "from a wheel.html")

    run(command, "new", "mine", cwd=work)
    said = run(command, "figures", "--paper", "mine", cwd=work)
    assert "1 reproduced" in said.stdout and not said.stderr
    page = (work / "figures/quick/index.html").read_text(encoding="utf-8")
    assert 'id="mine"' in page and 'id="steel2011"' in page

    run(*install, "--reinstall-package", "swarmlab", f"git+{ROOT.as_uri()}")
    run(command, "notebooks", cwd=work)
    assert (work / "notebooks" / "tour.ipynb").exists()
    (empty := tmp_path / "empty").mkdir()
    run(command, "figures", "--paper", "steel2011", cwd=empty)
    assert (empty / "figures/quick/index.html").exists()
    assert_makes_a_page(home, empty / "from git.html")


def assert_makes_a_page(home, page):
    call = f"sl.explorable(sl.models.Vicsek(), {{'noise': [20, 200]}}, {page.name!r}, size=10)"
    run(home / "bin" / "python", "-c", f"import swarmlab as sl; {call}", cwd=page.parent)
    assert 'type="range"' in page.read_text(encoding="utf-8")


def test_copying_the_notebooks_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "tour.ipynb").write_text("mine")
    assert cli.main(["notebooks", str(tmp_path)]) == 0
    assert (
        tmp_path / "tour.ipynb"
    ).read_text() == "mine" and "Kept your" in capsys.readouterr().out
    assert sorted(os.listdir(tmp_path)) == sorted(
        p.name for p in shipped.ROOT.glob("notebooks/*.ipynb")
    )
    assert (tmp_path / "li2008.ipynb").read_bytes() == (
        ROOT / "notebooks/li2008.ipynb"
    ).read_bytes()
    assert cli.main(["notebooks", str(tmp_path / "tour.ipynb")]) == 2


def test_kernels_work_where_nothing_can_be_cached(tmp_path):
    shutil.copytree(ROOT / "swarmlab", tmp_path / "swarmlab", ignore=lambda *_: ["__pycache__"])
    blocked = tmp_path / "swarmlab" / "neighbours" / "search" / "__pycache__"
    blocked.touch()  # a file in the way stops even the superuser
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    env |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    done = run(sys.executable, "-c", KERNEL, cwd=tmp_path, env=env)
    assert done.stdout == "3\n" and done.stderr.count("Set NUMBA_CACHE_DIR") == 1


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch, capsys):
    for name in ("distributed", "imageio_ffmpeg"):
        monkeypatch.setitem(sys.modules, name, None)
    assert cli.main(["figures", "--scheduler", "tcp://127.0.0.1:1", "--output", str(tmp_path)]) == 2
    assert "pip install" in capsys.readouterr().err
    with pytest.raises(ImportError, match="pip install"):
        sl.animate(sl.simulate(sl.models.Boids(), size=2, duration=1), tmp_path / "a.mp4")
    assert not os.listdir(tmp_path)


def test_an_edited_helper_reaches_the_kernels_that_were_cached(tmp_path):
    shutil.copytree(ROOT / "swarmlab", tmp_path / "swarmlab", ignore=lambda *_: ["__pycache__"])
    search = tmp_path / "swarmlab" / "neighbours" / "search"
    head = "from swarmlab.neighbours.search.kernels import inner, outer\n"
    helper = head + "@inner\ndef value():\n    return {}\n"
    caller = "from .helper import value\n@outer\ndef get():\n    return value()"
    (search / "caller.py").write_text(head + caller)
    code = "from swarmlab.neighbours.search.caller import get\n"
    code += "print(get(), len(get.stats.cache_hits))"
    for value, printed in [(1, "1 0"), (1, "1 1"), (22, "22 0")]:
        (search / "helper.py").write_text(helper.format(value))
        assert run(sys.executable, "-c", code, cwd=tmp_path).stdout.strip() == printed
