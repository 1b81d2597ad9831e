"""SLEAP's analysis HDF5."""

import json

import h5py
import numpy as np

from swarmlab.tracks import rows
from swarmlab.tracks.rows import Options, Rows

_ORDER = ["frame", "track", "node", "xy"]


def read(file: h5py.File, options: Options) -> Rows:
    """Read the keypoints, whose axes are named by `dims` or else follow from their lengths."""
    options.refuse("SLEAP", "columns", "min_likelihood")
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
        node = rows.named(options.keypoint, nodes)
        chosen = slice(node, node + 1)
    points = tracks[tuple(chosen if dim == "node" else slice(None) for dim in dims)]
    points = np.transpose(points, [list(dims).index(dim) for dim in _ORDER])
    names = names or ["track"] * sizes["track"]
    if len(set(names)) < len(names):
        names = [f"{name} ({k})" for k, name in enumerate(names)]
    return rows.from_array("SLEAP", rows.body(points, nodes[chosen], None), names, length_unit="px")
