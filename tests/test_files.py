import fcntl
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import swarmlab as sl

MODEL = sl.models.CristianiFrascaPiccoli()


@pytest.fixture
def saved(tmp_path):
    sl.save(sl.simulate(MODEL, size=12, duration=1), path := tmp_path / "a folder" / "run.nc")
    return path


def test_runs_and_sweeps_come_back_whole(tmp_path):
    table = sl.sweep(
        MODEL, {"spacing": [1, 2]}, size=12, duration=1, measures=[sl.measure.elongation]
    )
    for data in (sl.simulate(MODEL, size=12, duration=1, seed=2**62 + 1), table):
        sl.save(data, tmp_path / "data.nc")
        xr.testing.assert_identical(sl.load(tmp_path / "data.nc"), data)


def test_a_failed_save_keeps_the_old_file(saved):
    before = saved.read_bytes()
    with pytest.raises(TypeError):
        sl.save(sl.load(saved).assign_attrs(bad=object()), saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("kept", [0, 4, 600, -100])
def test_a_file_cut_short(saved, kept):
    saved.write_bytes(saved.read_bytes()[:kept])
    with pytest.raises(ValueError, match="cut short"):
        sl.load(saved)


def test_foreign_files(tmp_path):
    (tmp_path / "a.nc").write_text("x,y\n1,2\n")
    with h5py.File(tmp_path / "b.nc", "w") as file:
        file["x"] = [1, 2]
    for name in ("a.nc", "b.nc"):
        with pytest.raises(ValueError, match="not a swarmlab file"):
            sl.load(tmp_path / name)


def test_a_newer_format(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["swarmlab_format"] = 99
    with pytest.raises(ValueError, match="newer format version 99"):
        sl.load(saved)


def dated(run):
    return run.assign_coords(
        time=pd.Timestamp("2024-03-01") + pd.to_timedelta(run.time.values, "s")
    )


CHANGES = {
    "dates": dated,
    "a missing date": lambda run: run.assign(seen=("k", pd.to_datetime(["2024-01-02", None]))),
    "spans of time": lambda run: run.assign_coords(lag=pd.to_timedelta([1, 2.5], "s")),
    "units that look like dates": lambda run: run.assign(
        age=run.time.assign_attrs(units="days since hatching"),
        day=run.time.assign_attrs(units="days since 2020-01-01", calendar="standard"),
        wait=run.time.assign_attrs(units="seconds"),
    ),
    "scale_factor": lambda run: run.assign(
        position=run.position.assign_attrs(scale_factor=0.01, add_offset=3, missing_value=0.0)
    ),
    "a slash": lambda run: run.assign({"cm/s": run.velocity, "a/b": (("x/y",), [1, 2])}),
    "flags and nothing": lambda run: run.assign_attrs(
        fed=True, tank=None, days=[True, None], by={"a": 1}, coordinates="lab"
    ).assign(velocity=run.velocity.assign_attrs(smoothed=False)),
    "masks and text": lambda run: run.assign_coords(
        tagged=("individual", np.arange(12) > 3), name=("individual", list("abcdefghijké"))
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_what_users_add_comes_back_unchanged(change, saved):
    data = CHANGES[change](sl.load(saved))
    before = data.copy(deep=True)
    sl.save(data, saved)
    xr.testing.assert_identical(loaded := sl.load(saved), before)
    xr.testing.assert_identical(data, before)
    assert repr(sorted(loaded.attrs.items())) == repr(sorted(before.attrs.items()))
    assert all(loaded[name].dtype.kind == before[name].dtype.kind for name in before.variables)


@pytest.mark.parametrize("change", ["dates", "spans of time", "scale_factor"])
def test_version_1_gives_back_what_was_saved(change, saved):
    data = CHANGES[change](sl.load(saved))
    data.assign_attrs(swarmlab_format=1).to_netcdf(saved, engine="h5netcdf")  # as version 1 wrote
    xr.testing.assert_identical(sl.load(saved), data)


def test_format_2_still_opens():
    """This file must open in every release. Never write it again."""
    run = sl.load(Path(__file__).parent / "fixtures" / "run-format-2.nc")
    assert run["cm/s"].values.tolist() == [100, 100] and run.attrs["fed"] is True
    assert run.position.values[-1].tolist() == [[1, 0], [11, 0]]
    assert run.position.attrs == {"scale_factor": 0.01}


def test_saving_over_a_file_keeps_its_mode_and_its_links(saved):
    saved.chmod(0o640)
    (link := saved.with_name("link.nc")).symlink_to(saved)
    sl.save(sl.load(saved).assign_attrs(note="new"), link)
    assert saved.stat().st_mode & 0o777 == 0o640 and link.is_symlink()
    assert sl.load(saved).note == "new"


FULL_DISK = """
import resource, signal, sys, swarmlab as sl
run = sl.load(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for limit in (100, 5000, 30000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    try:
        sl.save(run, sys.argv[1])
    except OSError:
        print("refused")
"""


def test_a_full_disk_is_an_error_and_not_a_crash(saved):
    before, command = saved.read_bytes(), [sys.executable, "-c", FULL_DISK, str(saved)]
    assert subprocess.check_output(command, text=True).split() == ["refused"] * 3
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_damage_anywhere_is_noticed(saved):
    sound = saved.read_bytes()
    for start in [*range(8, len(sound) - 512, 1500), len(sound) - 512]:
        if any(sound[start : start + 512]):
            saved.write_bytes(sound[:start] + bytes(512) + sound[start + 512 :])
            with pytest.raises(ValueError, match="damaged"):
                sl.load(saved)


def test_a_file_that_another_program_has_edited_still_opens(saved):
    with h5py.File(saved, "r+") as file:
        file["position"][0, 0, 0] = 7.0
    assert sl.load(saved).position[0, 0, 0] == 7


def test_a_name_of_another_format_is_refused(saved):
    with pytest.raises(ValueError, match="writes netCDF, but the file is named run.CSV"):
        sl.save(sl.load(saved), saved.with_name("run.CSV"))
    assert list(saved.parent.iterdir()) == [saved]


def test_pandas_columns_and_a_list_of_one_come_back(saved):
    names = [f"fish {k}" for k in range(12)]
    table = pd.DataFrame({"name": pd.array(names, "string"), "sex": pd.Categorical(["f", "m"] * 6)})
    run = sl.load(saved).assign_coords({k: ("individual", table[k].array) for k in table})
    run = run.assign_coords(individual=pd.Index(names, dtype="string"))
    sl.save(run.assign_attrs(tanks=[3], observers=["AB"]), saved)
    again = sl.load(saved)
    assert list(again["name"].values) == list(again.individual.values) == names
    assert list(again.sex.values) == ["f", "m"] * 6
    assert (again.attrs["tanks"], again.attrs["observers"]) == ([3], ["AB"])


def test_a_locked_file_is_in_use_and_not_damaged(saved):
    with saved.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(ValueError, match="in use by another program"):
            sl.load(saved)


KILLED = """
import os, pathlib, sys
from swarmlab.system import atomic
path = pathlib.Path(sys.argv[1])
with atomic.atomic(path) as partial:
    partial.write_text("half")
    os._exit(9)
"""


def test_a_process_that_is_killed_as_it_writes_leaves_the_old_file_and_nothing_in_sight(saved):
    before = saved.read_bytes()
    assert subprocess.run([sys.executable, "-c", KILLED, str(saved)]).returncode == 9
    assert saved.read_bytes() == before and list(saved.parent.glob("[!.]*")) == [saved]


def test_a_new_file_has_the_usual_permissions(saved):
    (plain := saved.with_name("plain")).touch()
    assert saved.stat().st_mode == plain.stat().st_mode
