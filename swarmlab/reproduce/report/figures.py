"""A figure's files: its PNG, its PDF, and the table of the numbers that it draws."""

from pathlib import Path

import matplotlib
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from swarmlab.core.state import State
from swarmlab.system.atomic import atomic

_VELOCITY = "vx", "vy", "vz"


def save(figure: Figure, folder: Path, name: str) -> None:
    """Write the PNG and the PDF."""
    with atomic(folder / f"{name}.png") as path:
        figure.savefig(path, metadata={"Software": None})
    # Laying a figure out costs as much as drawing it, so the PDF keeps the PNG's layout.
    engine = figure.get_layout_engine()
    # Many journals refuse Matplotlib's usual Type 3 fonts. Type 42 is TrueType.
    with matplotlib.rc_context({"figure.constrained_layout.use": False, "pdf.fonttype": 42}):
        figure.set_layout_engine(None)
        with atomic(folder / f"{name}.pdf") as path:
            figure.savefig(path, metadata={"CreationDate": None})
        figure.set_layout_engine(engine)


def csv(table: pd.DataFrame) -> str:
    """A table as CSV, with all its digits."""
    safe = table.rename(columns=_as_text)
    for k, kind in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            safe.isetitem(k, safe.iloc[:, k].astype(object).map(_as_text).array)
    return safe.to_csv(index=False, lineterminator="\n")


def _as_text(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(cell, str) or not cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        return cell
    try:
        float(cell)
    except ValueError:
        return f"'{cell}"
    return cell


def table(numbers: object) -> pd.DataFrame:
    """Whatever `Paper.figure` takes as its numbers, as one table."""
    if isinstance(numbers, State):
        columns = dict(zip("xyz", numbers.position.T, strict=False))
        if numbers.velocity is not None:
            columns |= zip(_VELOCITY, numbers.velocity.T, strict=False)
        return pd.DataFrame(columns)
    if isinstance(numbers, xr.Dataset) and "position" in numbers:
        run, numbers = numbers, numbers["position"].to_dataset("space")
        if "velocity" in run:  # which gives the arrowheads their directions
            numbers = numbers.assign(dict(zip(_VELOCITY, _by_axis(run["velocity"]), strict=False)))
    if isinstance(numbers, xr.DataArray):
        numbers = numbers.to_dataset(name=numbers.name or "value")
    if isinstance(numbers, xr.Dataset):
        plain = numbers.drop_vars(["seed", "failure", "ended", "ended_at"], errors="ignore")
        return plain.to_dataframe().reset_index()
    tables = pd.DataFrame | xr.Dataset | xr.DataArray | State | dict
    if isinstance(numbers, dict) and all(isinstance(part, tables) for part in numbers.values()):
        parts = {str(name): table(part) for name, part in numbers.items()}
        return pd.concat(parts, names=["panel"]).reset_index("panel")
    return pd.DataFrame(numbers)


def _by_axis(vectors: xr.DataArray) -> list[xr.DataArray]:
    return list(vectors.to_dataset("space").values())
