"""When a run ended."""

import numpy as np
import xarray as xr


def event_time(run: xr.Dataset) -> xr.DataArray:
    """Find the time of the event, such as a capture, that ended the run.

    Args:
        run: a run from `simulate`.

    Returns:
        One time. It is NaN for a run that reached its time limit. Such a run is censored, and must
        not be averaged in at the limit.
    """
    happened = run.attrs.get("ended", "duration") != "duration"
    unit = {"units": run.attrs["time_unit"]} if "time_unit" in run.attrs else {}
    time = run.attrs["ended_at"] if happened else np.nan
    return xr.DataArray(time, name="event_time", attrs=unit)
