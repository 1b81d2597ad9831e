"""Real trackers' files, which are other people's data. Set SWARMLAB_TRACKS to their folder."""

import os
from pathlib import Path

import numpy as np
import pytest

import swarmlab as sl

FOLDER = Path(os.environ.get("SWARMLAB_TRACKS", Path(__file__).parents[4] / "shared" / "tracks"))
pytestmark = [
    pytest.mark.skipif(not FOLDER.is_dir(), reason="the real recordings are not here"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
# Keypoint, identities, frames, per cent missing, median spacing and frame rate.
EXPECTED = {
    "idtrackerai/zebrafish100.npy": (None, 100, 300, 5.813, 95.3433, None),
    "idtrackerai/zebrafish8.npy": (None, 8, 508, 1.058, 65.1147, 28),
    "idtrackerai/trajectories.h5": (None, 8, 508, 0.172, 64.7413, 28),
    "idtrackerai/trajectories.csv": (None, 8, 508, 0.172, 64.7417, 28),
    "trex_locusts": (None, 5, 2845, 0.450, 10.6978, 30),
    "trex_guppies": (None, 8, 500, 9.075, 0.700338, 25),
    "fasttrack.txt": (None, 14, 200, 11.607, 62.9001, None),
    "sleap_flies.analysis.h5": ("thorax", 27, 1100, 92.596, 102.956, None),
    "sleap_flies_frame_first.analysis.h5": ("thorax", 27, 1100, 92.596, 102.956, None),
    "deeplabcut_mice.csv": ("neck", 2, 5700, 0, 554.205, None),
    "trackmate_cells.csv": (None, 73, 181, 29.289, 128.168, None),
    "goats": (None, 16, 3600, 0.306, 2.87786, 1),
    "mosquitoes3d.csv": (None, 36, 3966, 78.989, 0.137743, None),
    "pigeons": (None, 10, 2002, 0.035, 2.58939, 5),
    "pedestrians_bottleneck.txt": (None, 75, 1657, 49.217, 0.352511, 25),
    "pedestrians_headerless.txt": (None, 360, 1161, 98.686, 1.09005, None),
    "deeplabcut_zeros.h5": (None, 2, 100, 1.5, 93.5914, None),
    "deeplabcut_zeros.csv": (None, 2, 97, 1.546, 93.3716, None),
    "idtracker_termites.txt": (None, 8, 2800, 0.33, 122.849, None),
    "fish5.xlsx": (None, 5, 1000, 0, 31.3911, None),
    "sleap_flies.slp": (None, 27, 1100, 92.343, 103.633, None),
}
# The spacings above are from the plain mean of the visible keypoints, which moves as they hide.
LOOSER = {"goats": 1e-4, "sleap_flies.slp": 0.02}
LOOSER |= dict.fromkeys(["deeplabcut_zeros.h5", "deeplabcut_zeros.csv"], 0.05)
COLUMNS = {
    "pedestrians_headerless.txt": {"frame": 0, "individual": 1, "x": 2, "y": 3},
}


@pytest.mark.parametrize("name", EXPECTED)
def test_expected_values(name):
    keypoint, size, frames, missing, spacing, fps = EXPECTED[name]
    tracks = sl.read_tracks(FOLDER / name, keypoint=keypoint, columns=COLUMNS.get(name))
    assert tracks.position.shape == (
        frames,
        size,
        3 if name in ("mosquitoes3d.csv", "pigeons") else 2,
    )
    assert 100 * np.isnan(tracks.position).mean() == pytest.approx(missing, abs=6e-4)
    median = sl.measure.nearest_neighbour_distance(tracks).median()
    assert float(median) == pytest.approx(spacing, rel=LOOSER.get(name, 5e-6))
    assert tracks.attrs.get("fps") == pytest.approx(fps)


def test_the_goats_faults_are_reported():
    notes = sl.read_tracks(FOLDER / "goats").notes
    assert "25:00:34" in notes and "the first counts: 2" in notes and "worst, '01'" in notes
