"""Plain arrays, alone or under names in a NumPy, MATLAB or HDF5 file, as TRex and Ctrax write."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from swarmlab.recordings.tracks import keypoints, rows
from swarmlab.recordings.tracks.formats import columns
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import NotTracks, Rows
from swarmlab.recordings.tracks.text import headings
from swarmlab.recordings.tracks.text.table import from_frame

_ORDER = "(frame, individual, space)"


def read(array: Any, name: str, options: ReadOptions) -> Rows:
    """An array over (frame, individual, space) or (frame, space), or the columns of a table."""
    shape: tuple[int, ...] = getattr(array, "shape", ())
    records = len(shape) == 1 and array.dtype.names
    if not records and (len(shape) not in (2, 3) or array.dtype.kind not in "iuf"):
        raise NotTracks(f"This is no array of numbers over {_ORDER}: its shape is {shape}.")
    count = np.prod(shape, dtype=float) / min(shape[-1], 3) if array.size else 0
    rows.check_size([count], f"An array of shape {shape}", "Split the recording.")
    if records or (len(shape) == 2 and options.columns):
        return columns.read(from_frame(pd.DataFrame(np.asarray(array)), name), options)
    options.refuse("array", "keypoint", "columns", "individuals", "key")
    if shape[-1] == 1 and 2 not in shape and 3 not in shape:
        raise NotTracks(f"The array has shape {shape}. For a track on a line, add a y of zeros.")
    if shape[-1] not in (2, 3):
        raise NotTracks(
            f"The array has shape {shape}, but its axes must be {_ORDER}, with 2 or 3 in space. "
            + (
                "Use numpy.transpose, and pass that array."
                if len(shape) == 3
                else headings.BY_NUMBER
            )
        )
    position = np.array(array, float).reshape(shape[0], shape[1] if shape[2:] else 1, shape[-1])
    _check_axes(position, is_lone=len(shape) == 2)
    position = keypoints.body(position[:, :, None], [""], options, [])
    names = range(position.shape[1])
    return rows.from_array("array", position, names, named=len(shape) == 3)


def _looks_transposed(position: np.ndarray, ratio: float = 1) -> bool:
    """An animal moves less from one frame to the next than it is far from another animal."""
    frames, size, _ = position.shape
    steps = [np.diff(position[:300, :300].astype(float), axis=axis) for axis in (0, 1)]
    lengths = [pd.Series(np.linalg.norm(step, axis=-1).ravel()).median() for step in steps]
    return size > 2 and lengths[1] < lengths[0] * (ratio if size > frames else 0.2)


def _check_axes(position: np.ndarray, is_lone: bool) -> None:
    frames, size, dimension = position.shape
    if is_lone and dimension == 3 and frames > 3:
        ticks = np.diff(position[:300, 0, 0])
        if ticks[0] > 0 and np.allclose(ticks, ticks[0], rtol=0.1):
            raise ValueError(
                "The first column looks like a clock. If the columns are x, y and z, pass "
                f"array[:, None]. {headings.BY_NUMBER}"
            )
    if size > frames > 1 and _looks_transposed(position, ratio=0.2):
        raise ValueError(
            f"This looks like {frames:,} animals in {size:,} frames. If so, pass "
            "array.swapaxes(0, 1). If not, name its axes, as in "
            "xarray.DataArray(array, dims=['time', 'individual', 'space'])."
        )


def read_named(arrays: Mapping[str, Any], name: str, options: ReadOptions) -> Rows:
    """The tracks among arrays that are loaded only when they are used."""
    if options.key is None and "ntargets" in arrays:
        return _ctrax(arrays, name, options)
    if options.key is None and "trx" in arrays:
        return _ctrax_by_animal(arrays["trx"], name, options)
    if "outline_points" in arrays:
        raise NotTracks("This holds TRex's postures, and not its positions.")
    vectors = {k: v for k, v in arrays.items() if v.size == max(v.shape, default=1) and v.size}
    matrices = {k: v for k, v in arrays.items() if len(v.shape) == 2 and k not in vectors}
    if options.key is None and (axes := _one_for_each_axis(matrices, options)):
        found = _from_axes(axes, name, dataclasses.replace(options, columns={}))
    elif options.key is None and (headings.places(list(vectors)) or _all_named(options, vectors)):
        return _from_vectors(vectors, name, options)
    else:
        keys = list(arrays)
        if options.key is None:
            keys = [k for k in keys if re.match("traj|pos|track|coord|loc", k, re.I)] or keys
            keys = [k for k in keys if len(arrays[k].shape) == 3] or keys
        found = rows.the_one(keys, lambda key, inner: _one_of(arrays[key], name, inner), options)
    found.format = "named arrays"
    for key, vector in vectors.items():
        singular = key.removesuffix("s")
        if key.lower() in ("fps", "frame_rate", "framerate", "frames_per_second"):
            found.fps = _rate(vector)
        elif found.time is None and (roles := headings.roles([key]) or headings.roles([singular])):
            _label(found, next(iter(roles)), np.ravel(vector), key)
    return found


def _one_of(array: Any, name: str, options: ReadOptions) -> Rows:
    """A file's other variables are often a few numbers, which must not pass for a track."""
    if len(array.shape) == 2 and array.shape[0] <= array.shape[1] <= 3:
        raise NotTracks(f"An array of shape {array.shape} is too short to be a track.")
    return read(array, name, options)


def _one_for_each_axis(matrices: Mapping[str, Any], options: ReadOptions) -> list[Any]:
    """The matrices that hold x, y and perhaps z, such as `Xall` and `Yall`, if there are such."""
    keys = list(matrices)
    named = [wanted[0] for wanted in options.axis_lists().values()]
    if len(named) < 2 or not set(named) <= set(keys):
        places = headings.places(keys)
        best = places.get("") or (next(iter(places.values())) if len(places) == 1 else [])
        named = [] if options.columns else [keys[columns[0]] for columns in best]
    found = [matrices[key] for key in named]
    return found if len({matrix.shape for matrix in found}) == 1 else []


def _from_axes(axes: list[Any], name: str, options: ReadOptions) -> Rows:
    """Matrices over (frame, individual) or, if they clearly look so, the other way round."""
    rows.check_size(axes[0].shape, "The arrays x and y", "Split the recording.")
    position = np.stack(axes, axis=-1)
    if not _looks_transposed(position):
        return read(position, name, options)
    found = read(position.swapaxes(0, 1), name, options)
    found.notes.append(
        "Each row of x and y was read as an animal, since they change less along a row than down a "
        "column. If that is wrong, pass an array over (frame, individual, space)."
    )
    return found


def _all_named(options: ReadOptions, vectors: Mapping[str, Any]) -> bool:
    return bool(options.columns) and all(str(name) in vectors for name in options.columns.values())


def _label(found: Rows, role: str, values: np.ndarray, key: str) -> None:
    """Give an array the times, frames or identities that are stored beside it."""
    size = len(found.names)
    if role == "individual" and len(values) == size:
        found.names = rows.identities([rows.text(value) for value in values])
    elif role == "frame" and len(values) * size == len(found.who):
        found.frame = np.repeat(values.astype(float), size)
    elif role == "time" and len(values) * size == len(found.who):
        found.frame, found.time = None, pd.Series(values).repeat(size)
    else:
        found.notes.append(f"The array {key!r} does not fit the positions, and is left out.")


def _rate(value: Any) -> float | None:
    value = np.ravel(value)
    return float(value[0]) if value.size == 1 and value.dtype.kind in "iuf" and value > 0 else None


def _from_vectors(vectors: Mapping[str, Any], name: str, options: ReadOptions) -> Rows:
    """Vectors with a value for each row are a table's columns. TRex has a file for each animal."""
    places = [key for key in vectors if headings.axis(key) or key in options.columns.values()]
    length = max(vectors[key].size for key in places)
    rows.check_size([length], "Its rows", "Split the recording.")
    trex = "X" in vectors or "X#wcentroid" in vectors
    trex &= np.size(vectors.get("id", 0)) == 1 and bool({"frame", "time"} & vectors.keys())
    table = {
        k: np.ravel(v) for k, v in vectors.items() if v.size == length and (k, trex) != ("id", 1)
    }
    found = columns.read(from_frame(pd.DataFrame(table), name), options)
    found.fps = _rate(vectors.get("frame_rate", vectors.get("fps", 0)))
    if trex:
        is_calibrated = _rate(vectors.get("cm_per_pixel", 0)) != 1
        found.length_unit = "cm" if is_calibrated else "px"
        if found.format != "TRex":
            columns.as_trex(found)
    return found


def _ctrax(arrays: Mapping[str, Any], name: str, options: ReadOptions) -> Rows:
    """Ctrax lists the sightings frame by frame, and `ntargets` says how many each frame has."""
    counts = np.ravel(arrays["ntargets"]).astype(int)
    table = {key: np.ravel(arrays.get(key, [])) for key in ("identity", "x_pos", "y_pos")}
    if any(len(values) != counts.sum() for values in table.values()):
        raise ValueError("Ctrax's identity, x_pos and y_pos must each be as long as ntargets' sum")
    first = np.ravel(arrays.get("startframe", 0))[0]
    table["frame"] = np.repeat(np.arange(len(counts)) + first, counts)
    if np.size(arrays.get("timestamps", ())) == len(counts):
        table["time (s)"] = np.repeat(np.ravel(arrays["timestamps"]), counts)
    found = columns.read(from_frame(pd.DataFrame(table), name), options)
    found.format, found.length_unit = "Ctrax", "px"
    return found


def _ctrax_by_animal(trx: Any, name: str, options: ReadOptions) -> Rows:
    """After its errors are fixed, Ctrax has a structure for each track."""
    fields = trx.dtype.names or ()
    if not {"x", "y", "firstframe"} <= set(fields) or not trx.size:
        raise NotTracks("Ctrax's `trx` needs x, y and firstframe, saved with MATLAB's option -v7.")
    tracks = []
    for k, track in enumerate(trx.ravel()):
        x, y = np.ravel(track["x"]), np.ravel(track["y"])
        frame = np.ravel(track["firstframe"])[0] + np.arange(len(x))
        tracks.append(pd.DataFrame({"track": k, "frame": frame, "x": x, "y": y}))
    found = columns.read(from_frame(pd.concat(tracks, ignore_index=True), name), options)
    found.format, found.length_unit = "Ctrax", "px"
    found.fps = _rate(trx.ravel()[0]["fps"]) if "fps" in fields else None
    return found
