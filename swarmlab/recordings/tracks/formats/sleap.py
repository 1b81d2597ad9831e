"""SLEAP's analysis HDF5, and its own labels file."""

import json
from pathlib import Path

import h5py
import numpy as np

from swarmlab.recordings.tracks import keypoints, rows
from swarmlab.recordings.tracks.formats import containers
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import NotTracks, Rows

_ORDER = ["frame", "track", "node", "xy"]


def read_analysis(file: h5py.File, options: ReadOptions) -> Rows:
    """Read the keypoints, whose axes are named by `dims` or else follow from their lengths."""
    options.refuse("SLEAP", "columns", "individuals", "key")
    tracks = file["tracks"]
    names, nodes = (
        [rows.text(n) for n in file.get(key, [])] for key in ("track_names", "node_names")
    )
    if "dims" in tracks.attrs:
        stated = tracks.attrs["dims"]
        dims = json.loads(stated) if isinstance(stated, str | bytes) else map(rows.text, stated)
        orders = [list(dims)]
    else:  # SLEAP transposes for MATLAB, unless told not to
        orders = [["track", "xy", "node", "frame"], ["frame", "node", "xy", "track"], _ORDER]
        orders = orders if file.attrs.get("transpose", True) else orders[1:]
    wanted = {"xy": [2, 3], "node": [len(nodes)], "track": [len(names)] if names else [0, 1]}
    for dims in orders:
        sizes = dict(zip(dims, tracks.shape, strict=False))
        if tracks.ndim == 4 and all(sizes.get(dim) in wanted[dim] for dim in wanted):
            break
    else:
        raise ValueError(
            f"SLEAP's tracks have shape {tracks.shape}, which does not fit its {len(names)} track "
            f"names and {len(nodes)} node names"
        )
    advice = "Export fewer frames or tracks from SLEAP."
    rows.check_size((sizes["frame"], sizes["track"]), "SLEAP's frames and tracks", advice)
    if options.keypoint is None:
        rows.check_size(tracks.shape[:4] + (0.2,), "All of SLEAP's keypoints", "Name one keypoint.")
        chosen = slice(None)
    else:
        node = keypoints.index(options.keypoint, nodes)
        chosen = slice(node, node + 1)
    points = tracks[tuple(chosen if dim == "node" else slice(None) for dim in dims)]
    points = np.transpose(points, [list(dims).index(dim) for dim in _ORDER])
    names = _distinct(names or ["track"] * sizes["track"])
    notes: list[str] = []
    position = keypoints.body(points, nodes[chosen], options, notes)
    return rows.from_array("SLEAP", position, names, length_unit="px", notes=notes)


def _distinct(names: list[str]) -> list[str]:
    """SLEAP lets tracks share a name. If any do, all are numbered."""
    shared = len(set(names)) < len(names)
    return [f"{name} ({k})" for k, name in enumerate(names)] if shared else names


def read_labels(path: Path, file: h5py.File, options: ReadOptions) -> Rows:
    """Read a .slp file. Where a person has corrected a prediction, the correction counts."""
    options.refuse("SLEAP", "columns", "individuals")
    tables = [file[key] for key in ("frames", "instances", "points", "pred_points") if key in file]
    containers.check_expansion(sum(table.nbytes for table in tables))
    library = containers.library("sleap_io", "SLEAP's .slp")
    labels = library.load_slp(str(path.resolve()), open_videos=False)
    names = _distinct([track.name for track in labels.tracks])
    tracks = {id(track): k for k, track in enumerate(labels.tracks)}

    def video(key: str, inner: ReadOptions) -> Rows:
        seen = [
            (frame.frame_idx, instance)
            for frame in labels.find(labels.videos[int(key.removeprefix("video "))])
            for instance in frame.user_instances + frame.unused_predictions
        ]
        if len({tuple(instance.skeleton.node_names) for _, instance in seen}) != 1:
            raise NotTracks("It has no animals, or animals with different skeletons.")
        frames = np.array([frame for frame, _ in seen], float)
        who = np.array([tracks.get(id(instance.track), -1) for _, instance in seen])
        if (lone := who.max() < 0) and len(set(frames)) < len(frames):
            raise ValueError("Its animals have no identities. Run SLEAP's tracker on it first.")
        notes: list[str] = []
        nodes = seen[0][1].skeleton.node_names
        points = np.array([instance.numpy() for _, instance in seen], float)
        position = keypoints.body(points[:, None], nodes, inner, notes, None, (who, frames))[:, 0]
        own, who = ([path.stem], who + 1) if lone else (names, who)
        return Rows(
            "SLEAP", own, who, position, frames, length_unit="px", named=not lone, notes=notes
        )

    return rows.the_one((f"video {k}" for k in range(len(labels.videos))), video, options)
