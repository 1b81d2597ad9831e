"""When a run ended."""

import numpy as np
import xarray as xr

# It stays with the values under whatever name a sweep gives them.
_MARK = {"missing": "after the time limit"}


def event_time(run: xr.Dataset) -> xr.DataArray:
    """Find the time of the event, such as a capture, that ended the run.

    Args:
        run: a run from `simulate`.

    Returns:
        One time. It is NaN for a run that reached its time limit, which `estimate` and the plots
        of a sweep allow for.
    """
    happened = run.attrs.get("ended", "duration") != "duration"
    unit = {"units": run.attrs["time_unit"]} if "time_unit" in run.attrs else {}
    time = run.attrs["ended_at"] if happened else np.nan
    return xr.DataArray(time, name="event_time", attrs=unit | _MARK)


def unfinished(values: xr.DataArray) -> xr.DataArray:
    """Where values are times of an event, whether each run reached its time limit first."""
    is_a_time = values.name == "event_time" or _MARK.items() <= values.attrs.items()
    reached_limit = values.coords.get("ended", "duration") == "duration"  # and did not fail
    return values.isnull() & reached_limit & is_a_time
