"""The dataset that the outcomes of a sweep's runs fill."""

import json
from typing import Any

import numpy as np
import xarray as xr

from swarmlab.simulation.measuring import is_text
from swarmlab.sweeps.jobs import Outcome
from swarmlab.system import machine


class Results:
    """A sweep's results so far. Its memory is that of the finished dataset."""

    def __init__(self, sizes: dict[str, int], coords: dict[str, Any], seeds: np.ndarray) -> None:
        self.sizes = sizes | {"run": seeds.shape[1]}
        self.coords, self.seeds = coords, seeds
        self.ended = np.full(seeds.shape, "", object)
        self.failure = np.full(seeds.shape, "", object)
        self.ended_at = np.full(seeds.shape, np.nan)
        self.values: dict[str, np.ndarray] = {}
        self.forms: dict[str, xr.DataArray] = {}

    def add(self, index: tuple[int, int], outcome: Outcome) -> None:
        """Enter the outcome of one (point, run)."""
        self.ended[index], self.ended_at[index] = outcome.ended, outcome.ended_at
        self.failure[index] = outcome.failure
        for name, value in outcome.values.items():
            if name not in self.forms:
                check_room(self.seeds.size, value.size)
                self.forms[name] = xr.DataArray(value)
                self.values[name] = np.full(
                    (*self.seeds.shape, *value.shape), np.nan, object if is_text(value) else float
                )
            if value.dims:
                value = self._aligned(name, xr.DataArray(value))
            self.values[name][index] = value.values

    def _aligned(self, name: str, value: xr.DataArray) -> xr.DataArray:
        """`value` on the measure's own labels, which grow if runs differ in them.

        If runs differ in their labels or in their order, the labels are sorted, so that the result
        does not depend on which run finished first.
        """
        old = self.forms[name]
        value = value.transpose(*old.dims)
        if all(index.equals(value.indexes.get(dim)) for dim, index in old.indexes.items()):
            return xr.align(old, value, join="exact")[1]
        form = xr.align(old, value, join="outer")[0].sortby(list(old.indexes))
        held = xr.DataArray(self.values[name], old.coords, ("_point", "_run", *old.dims))
        if not form.coords.equals(old.coords):
            self.values[name], self.forms[name] = held.reindex_like(form).values, form
        return value.reindex_like(form)

    def failures(self) -> str:
        """A sentence on the runs that failed, or nothing."""
        reasons = self.failure[self.ended == "failed"]
        counted = f"{len(reasons)} of {self.seeds.size} runs failed, and are NaN"
        return f"{counted}. The first: {reasons[0]}" if len(reasons) else ""

    def dataset(self, attrs: dict[str, Any]) -> xr.Dataset:
        """The results, NaN where a run has failed or is yet to come."""
        dims, shape = tuple(self.sizes), tuple(self.sizes.values())
        variables = {}
        for name, form in self.forms.items():
            values = self.values[name].reshape(*shape, *form.shape)
            if values.dtype == object:  # text is empty where numbers would be NaN
                values = np.where(values == values, values, "").astype(str)
            variables[name] = xr.DataArray(values, form.coords, dims + form.dims, attrs=form.attrs)
        per_run = {
            "run_seed" if "seed" in dims else "seed": self.seeds,
            "ended": self.ended.astype(str),
            "ended_at": self.ended_at,
            "failure": self.failure.astype(str),
        }
        coords = {name: (dims, values.reshape(shape)) for name, values in per_run.items()}
        table = xr.Dataset(variables, self.coords | {"run": np.arange(shape[-1])} | coords, attrs)
        if "stages" not in attrs:
            return table
        moved = {name: ("stage", row) for name, row in json.loads(attrs["stages"]).items()}
        return table.assign_coords(moved).transpose("stage", "run", ...)  # it is a ramp


def check_room(runs: int, numbers: int) -> None:
    """Refuse results that cannot fit in memory."""
    what = f"{numbers:,} numbers from each of {runs:,} runs"
    machine.must_fit(8.0 * runs * numbers, what, "Use fewer runs, or keep fewer samples.")
