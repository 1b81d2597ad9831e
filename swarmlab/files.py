"""Saving and loading runs and sweeps, as netCDF-4 with a format version."""

import ast
import io
import zlib
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from swarmlab.sweeps.store import folder
from swarmlab.system.atomic import PathLike, atomic, check_format

FORMAT = 2
_VERSION, _SET_ASIDE = "swarmlab_format", "swarmlab_set_aside"
_HDF5, _MARK = b"\x89HDF\r\n\x1a\n", b"swarmlab crc32"
_OTHER_FORMATS = {".csv", ".tsv", ".txt", ".json", ".xlsx", ".parquet", ".zarr", ".mat"}
_OTHER_FORMATS |= {".npy", ".npz", ".pkl", ".pickle", ".png", ".gif", ".mp4"}
# Readers of netCDF take these attributes as orders to change the numbers or the layout.
_ORDERS = {"scale_factor", "add_offset", "missing_value", "_FillValue", "_Unsigned", "_Encoding"}
_ORDERS |= {"calendar", "coordinates", "dtype"}


def save(data: xr.Dataset, path: PathLike) -> None:
    """Write a dataset to a netCDF-4 file, which `load` reads back.

    Args:
        data: a run, a recording or a sweep's results.
        path: the file to write, such as "run.nc". An existing file is replaced atomically.
    """
    if not isinstance(data, xr.Dataset):
        kind = type(data).__name__
        message = f"save takes a dataset and then a path, but got {kind}"
        if kind.startswith("Learnt"):
            message += ". A learnt model has a method save of its own."
        raise TypeError(message)
    if Path(path).suffix.lower() in _OTHER_FORMATS:
        raise ValueError(
            f"save writes netCDF, but the file is named {Path(path).name}. End the name in .nc "
            "or, for a table, use data.to_dataframe().to_csv(path)."
        )
    # Names and attributes that netCDF cannot hold are set aside in one attribute, as text.
    awkward = [str(name) for name in {*data.variables, *data.dims} if "/" in str(name)]
    names = {name: name.replace("/", "\N{DIVISION SLASH}") for name in sorted(awkward)}
    data = _without_pandas_types(data.drop_encoding().rename(names).copy())
    attrs = {name: aside for name, own in _attrs(data).items() if (aside := _set_aside(own))}
    data.attrs |= {_VERSION: FORMAT, _SET_ASIDE: repr({"names": names, "attrs": attrs})}
    numbers = [k for k, v in data.variables.items() if v.dtype.kind in "biuf" and v.size and v.ndim]
    # HDF5 crashes the process if a write fails, as on a full disk, so it writes only to memory.
    buffer = io.BytesIO()
    data.to_netcdf(buffer, engine="h5netcdf", encoding={k: {"fletcher32": True} for k in numbers})
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(buffer.getbuffer())
        file.write(_checksum(buffer.getbuffer()))


def load(path: PathLike) -> xr.Dataset:
    """Read what `save` wrote, or the runs in a sweep's store.

    Args:
        path: the file, or the store's folder for its latest sweep. An earlier one is in a folder
            inside that.

    Returns:
        The dataset, read whole into memory.
    """
    path = Path(path).expanduser()
    if path.is_dir() or path.name == "store.json":
        return folder.read(path)
    with path.open("rb") as file:
        head = file.read(len(_HDF5))
    foreign = (
        f"{path} is not a swarmlab file, as from swarmlab.save. For a tracker's, use read_tracks."
    )
    if not _HDF5.startswith(head):
        raise ValueError(foreign)
    try:
        _verify(path)
        raw = xr.load_dataset(path, engine="h5netcdf", phony_dims="sort", decode_cf=False)
    except BlockingIOError as error:
        raise ValueError(f"{path} is in use by another program. Close it there.") from error
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise ValueError(f"{path} is cut short or damaged: {error}") from error
    if _VERSION not in raw.attrs:
        raise ValueError(foreign)
    check_format(raw.attrs.pop(_VERSION), FORMAT, path)
    data = _decoded(raw)
    aside = ast.literal_eval(data.attrs.pop(_SET_ASIDE, "{}"))
    for name, attrs in _attrs(data).items():
        attrs.update({k: v.item() for k, v in attrs.items() if getattr(v, "ndim", 1) == 0})
        attrs.update(aside.get("attrs", {}).get(name, {}))
    return data.rename({saved: name for name, saved in aside.get("names", {}).items()})


def _checksum(content: memoryview) -> bytes:
    """What follows the netCDF in a file.

    HDF5's own checksums miss its text and its index of chunks. Damage there gives wrong values, or
    sends HDF5 into a loop that never ends, so this is checked before HDF5 sees the file.
    """
    return _MARK + zlib.crc32(content).to_bytes(4, "big")


def _verify(path: Path) -> None:
    """Check a file's checksum. It has none if an earlier release or another program wrote it."""
    content, length = np.memmap(path, mode="r").data, len(_MARK) + 4
    ending = bytes(content[-length:])
    if ending.startswith(_MARK) and ending != _checksum(content[:-length]):
        raise ValueError("its checksum does not match")


def _without_pandas_types(data: xr.Dataset) -> xr.Dataset:
    """pandas' own text, categories and nullable numbers, as the plain arrays that netCDF holds."""
    for name, variable in list(data.variables.items()):
        if not isinstance(variable.dtype, np.dtype):
            data[name] = variable.dims, np.asarray(variable.data), variable.attrs
    return data


def _attrs(data: xr.Dataset) -> dict[Hashable, dict]:
    """The attributes of each variable by its name, and the dataset's own under None."""
    return {None: data.attrs} | {name: one.attrs for name, one in data.variables.items()}


def _set_aside(attrs: dict) -> dict:
    """Remove and return the attributes that netCDF would refuse, change or obey."""
    aside = {}
    for name, value in list(attrs.items()):
        array = np.array(value, object)
        kinds = {np.asarray(item).dtype.kind for item in array.flat}
        # netCDF does not tell a list of one from its item.
        plain = array.ndim < 2 and array.shape != (1,) and (kinds <= set("iuf") or kinds == {"U"})
        if name in _ORDERS or not plain:
            aside[name] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            try:
                ast.literal_eval(repr(aside[name]))
            except (ValueError, SyntaxError):
                raise TypeError(
                    f"The attribute {name!r} is {value!r:.60}, which cannot be saved. Use numbers, "
                    "text, True, False, None, or lists and dicts of these."
                ) from None
            del attrs[name]
    return aside


def _decoded(raw: xr.Dataset) -> xr.Dataset:
    """Undo what xarray did in writing, and obey no attribute that was the user's own."""
    dates, spans = {}, {}
    for name, variable in raw.variables.items():
        attrs = variable.attrs
        if variable.dtype.kind == "f" and np.isnan(attrs.get("_FillValue", 0)):
            del attrs["_FillValue"]
        dates[str(name)] = "calendar" in attrs and " since " in str(attrs.get("units"))
        spans[str(name)] = str(attrs.get("dtype")).startswith("timedelta64")
    data = xr.decode_cf(raw, mask_and_scale=False, decode_times=dates, decode_timedelta=spans)
    return data.load().drop_encoding()
