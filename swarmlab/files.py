"""Saving and loading runs and sweeps, as netCDF-4 with a format version."""

from pathlib import Path

import xarray as xr

from swarmlab.sweeps import store
from swarmlab.system.atomic import PathLike, atomic, check_format

FORMAT = 1
_MARK = "swarmlab_format"
_HDF5 = b"\x89HDF\r\n\x1a\n"


def save(data: xr.Dataset, path: PathLike) -> None:
    """Write a run, a recording or a sweep's results. An existing file is replaced atomically."""
    if not isinstance(data, xr.Dataset):
        raise TypeError(f"save takes a dataset and then a path, but got {type(data).__name__}")
    with atomic(path) as temporary:
        data.drop_encoding().assign_attrs({_MARK: FORMAT}).to_netcdf(temporary, engine="h5netcdf")


def load(path: PathLike) -> xr.Dataset:
    """Read, whole, what `save` wrote, or the runs in a sweep's store."""
    path = Path(path).expanduser()
    if path.is_dir():
        return store.read(path)
    with path.open("rb") as file:
        head = file.read(len(_HDF5))
    foreign = (
        f"{path} is not a swarmlab file, as from swarmlab.save. For a tracker's, use read_tracks."
    )
    if not _HDF5.startswith(head):
        raise ValueError(foreign)
    try:
        data = xr.load_dataset(
            path, engine="h5netcdf", phony_dims="sort", decode_times=False, decode_timedelta=False
        )
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise ValueError(f"{path} is cut short or damaged: {error}") from error
    if _MARK not in data.attrs:
        raise ValueError(foreign)
    check_format(data.attrs.pop(_MARK), FORMAT, path)
    data.attrs = {k: v.item() if getattr(v, "ndim", 1) == 0 else v for k, v in data.attrs.items()}
    return data.drop_encoding()
