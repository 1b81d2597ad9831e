import errno
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import swarmlab as sl
from swarmlab.measure import elongation, polarisation
from swarmlab.sweeps.store import folder as store

MODEL = sl.models.CristianiFrascaPiccoli(noise=5)
GRID, OPTIONS = (
    {"spacing": [1, 5]},
    {"size": 12, "duration": 0.5, "runs": 2, "measures": [elongation]},
)
FIXTURES = Path(__file__).parents[2] / "fixtures"


def test_more_runs_and_points_reuse_what_is_there(tmp_path, computed):
    sl.sweep(MODEL, GRID, store=tmp_path, **OPTIONS)
    wider, options = {"spacing": [1, 3, 5]}, OPTIONS | {"runs": 3}
    resumed = sl.sweep(MODEL, wider, store=tmp_path, **options)
    assert len(computed) == 9
    xr.testing.assert_identical(resumed, sl.sweep(MODEL, wider, **options))
    xr.testing.assert_equal(sl.load(tmp_path), resumed)


def test_series_come_back_bit_for_bit(tmp_path):
    options = OPTIONS | {"window": (0.1, 0.5), "average": False, "store": tmp_path}
    xr.testing.assert_identical(*(sl.sweep(MODEL, GRID, **options) for _ in range(2)))


@pytest.mark.parametrize(
    "damage", [lambda text: text[:90], lambda text: text.replace('"data": ', '"data": 1')]
)
def test_a_damaged_batch_is_reported_and_recomputed(tmp_path, damage):
    whole = sl.sweep(MODEL, GRID, store=tmp_path, **OPTIONS)
    batch = next(tmp_path.glob("*/batch-*.json"))
    assert json.loads(batch.read_text())
    batch.write_text(damage(batch.read_text()))
    with pytest.warns(RuntimeWarning, match="damaged"):
        xr.testing.assert_identical(sl.sweep(MODEL, GRID, store=tmp_path, **OPTIONS), whole)


def test_a_full_disk_loses_only_the_last_batch(tmp_path, monkeypatch, computed):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    sl.sweep(MODEL, GRID, store=tmp_path, **OPTIONS | {"runs": 1})
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space.*resumes"):
        patch.setattr("os.fsync", full)
        sl.sweep(MODEL, GRID, store=tmp_path, **OPTIONS)
    computed.clear()
    assert sl.sweep(MODEL, GRID, store=tmp_path, **OPTIONS).elongation.notnull().all()
    assert len(computed) == 2 and not list(tmp_path.rglob(".*"))


SLOW = """import sys, time, swarmlab as sl
def slow(run):
    time.sleep(0.25)
    return sl.measure.elongation(run)
table = sl.sweep(sl.models.CristianiFrascaPiccoli(noise=5), {"spacing": [1, 5]}, size=12,
    duration=0.5, runs=20, measures=[slow], store=sys.argv[1], workers=1)
sl.save(table, sys.argv[2])"""


def test_kill_then_resume_with_two_processes(tmp_path):
    def start(name):
        return subprocess.Popen([sys.executable, "-c", SLOW, tmp_path / "store", tmp_path / name])

    first = start("never.nc")
    while first.poll() is None and not list(tmp_path.glob("store/*/batch-*.json")):
        time.sleep(0.05)
    first.kill()
    first.wait()
    assert 0 < sl.load(tmp_path / "store").slow.count() < 40
    assert [process.wait(200) for process in [start("a.nc"), start("b.nc")]] == [0, 0]
    unbroken = sl.sweep(MODEL, GRID, **OPTIONS | {"runs": 20}).elongation
    for name in ("a.nc", "b.nc", "store"):
        np.testing.assert_array_equal(sl.load(tmp_path / name).slow, unbroken)


def test_a_newer_store_is_refused(tmp_path):
    (tmp_path / "store.json").write_text(json.dumps({"format": store.FORMAT + 1}))
    with pytest.raises(ValueError, match="newer format"):
        sl.load(tmp_path)


def test_format_1_still_opens():
    """These files must open in every release. Never write them again."""
    run = sl.load(FIXTURES / "run-format-1.nc")
    assert run.position.values[-1].tolist() == [[1, 0], [11, 0]] and run.model == "CuckerSmale"
    table = sl.load(FIXTURES / "store-format-1")
    assert table.coupling.values.tolist() == [0, 1] and (table.ended == "duration").all()
    assert table.nearest_neighbour_distance.values.tolist() == [[10, 10], [10, 10]]


PEARCE = {"size": 12, "duration": 5, "runs": 2, "measures": [polarisation]}


@pytest.mark.parametrize("fixture", ["store-format-1-pearce", "store-format-2", "store-format-3"])
def test_an_earlier_store_opens_whole_and_stays_when_its_folder_is_used_again(
    fixture, tmp_path, capsys
):
    old = sl.load(FIXTURES / fixture)
    assert old.noise.values.tolist() == [0.2, 0.6] and old.polarisation.count() == 4
    folder = shutil.copytree(FIXTURES / fixture, tmp_path / "store")
    new = sl.sweep(sl.models.PearceTurner(), {"noise": [0.3]}, store=folder, **PEARCE | {"size": 9})
    xr.testing.assert_equal(sl.load(folder), new)
    earlier = re.search(r"load\('(.*)'\)", capsys.readouterr().err)[1]
    xr.testing.assert_identical(sl.load(earlier), old)


def test_values_that_differ_by_rounding_are_one_point(tmp_path, computed):
    options = {"size": 5, "duration": 3, "measures": [polarisation], "store": tmp_path}
    values = np.arange(0.1, 0.55, 0.1)
    first = sl.sweep(sl.models.Vicsek(), {"speed": values}, **options)
    second = sl.sweep(sl.models.Vicsek(), {"speed": [0.2, 0.3]}, **options)
    assert len(computed) == 5 and sl.load(tmp_path).speed.values.tolist() == [
        0.1,
        0.2,
        0.3,
        0.4,
        0.5,
    ]
    assert (
        second.polarisation.sel(speed=0.3).item() == first.polarisation.sel(speed=values[2]).item()
    )


def test_two_functions_of_one_name_stay_apart(tmp_path):
    points = [{"front_force": lambda x: x - 1}, {"front_force": lambda x: x - 2}]
    table = sl.sweep(
        sl.models.LiLukeman(), points, size=2, duration=3, measures=[elongation], store=tmp_path
    )
    assert sorted(sl.load(tmp_path).elongation.values.flat) == sorted(table.elongation.values.flat)
