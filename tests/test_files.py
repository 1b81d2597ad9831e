import h5py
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
