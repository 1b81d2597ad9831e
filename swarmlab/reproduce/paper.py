"""One paper's figures and claims, as its notebook produces them."""

import contextlib
import functools
import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.core.state import State
from swarmlab.plot import use_style
from swarmlab.reproduce import cards, films, papers, records, verdicts
from swarmlab.reproduce.verdicts import Met, Result
from swarmlab.sweeps.store import StoreMismatch
from swarmlab.sweeps.sweep import sweep
from swarmlab.sweeps.table import Points
from swarmlab.system.atomic import atomic, write_text

T = TypeVar("T")
PROFILES = ("quick", "full")


def listed(values: ArrayLike, form: str = ".3g") -> str:
    """Write numbers as a list in prose.

    Args:
        values: real or complex numbers. A conjugate pair is shown once, with ±, because numbers
            with a negative imaginary part are left out.
        form: the format of each number, as for Python's `format`.

    Returns:
        The numbers as text, separated by commas.
    """
    words = [
        format(z.real, form) + (f" ± {z.imag:{form}}i" if z.imag else "")
        for z in np.ravel(np.asarray(values, complex))
        if not z.imag < 0
    ]
    return ", ".join(words).replace("-", "−")


class Paper:
    """The record of one notebook's run: its figures, and its verdicts on a paper's claims.

    The paper's citation and claims are read from `data/published/NAME.toml`: in the current folder,
    or beside it if that is `notebooks/`, or else among swarmlab's own.

    Args:
        name: the paper's NAME, such as "pearce2014".
        profile: "quick" or "full", which decides what `sized` gives.
        seed: the seed of the paper's sweeps.
        output: the folder to write figures and numbers in. With none, nothing is written.

    Attributes:
        stated: the values that the paper prints, by name.
    """

    def __init__(self, name: str, profile: str = "quick", seed: int = 0, output: str = "") -> None:
        self._published = papers.published(name)
        self._name, self._seed = name, checks.count("seed", seed, at_least=0)
        self._profile = checks.choice("profile", profile, PROFILES)
        self._output = Path(output) if output else None
        self._figures: dict[str, str] = {}
        self._claims: dict[str, cards.Claim] = {}
        self.stated: dict[str, Any] = self._published["values"]
        use_style()

    def sized(self, quick: T, full: T) -> T:
        """Choose a value, such as a number of runs, by the profile.

        Args:
            quick: the value for the quick profile.
            full: the value for the full profile.

        Returns:
            The value for this profile.
        """
        return full if self._profile == "full" else quick

    def sweep(self, name: str, model: Model, over: Points, **options: Any) -> xr.Dataset:
        """Call `swarmlab.sweep` with this run's seed, store and cluster.

        It raises `RuntimeError` if any run fails.

        Args:
            name: a name for this sweep, which labels its progress bar and its store.
            model, over: as in `swarmlab.sweep`.
            **options: its other arguments, except `seed`, `store`, `client` and `progress`.

        Returns:
            The dataset that `swarmlab.sweep` returns.
        """
        options |= {"seed": self._seed, "progress": f"{self._name}: {name}", "client": _client()}
        stores = os.environ.get("SWARMLAB_STORES")
        for version in itertools.count():  # a sweep that has changed gets a store of its own
            folder = stores and Path(stores, re.sub(r"\W+", "-", f"{name} {version}"))
            with contextlib.suppress(StoreMismatch):
                table = sweep(model, over, store=folder or None, **options)
                break
        if failures := [text for text in table["failure"].values.flat if text]:
            raise RuntimeError(f"{len(failures)} runs of {name!r} failed. The first: {failures[0]}")
        return table

    def figure(self, figure: Figure, name: str, caption: str, numbers: object) -> None:
        """Save a figure and its numbers, and show its caption. Later claims are listed beside it.

        Args:
            figure: the Matplotlib figure. It is saved as PNG and PDF, if there is an `output`
                folder.
            name: a plain file name, without an extension, such as "fig04".
            caption: the text to show with it.
            numbers: a table (a DataFrame, a dict of columns, or xarray data), or a dict of tables
                by panel. It is saved as CSV.
        """
        if not re.fullmatch(r"[^./\\\0][^/\\\0]*", name):
            raise ValueError(f"A figure's name must be a plain file name, but is {name!r}")
        self._figures.pop(name, None)
        self._figures[name] = caption
        table = _table(numbers)
        cards.show_caption(name, caption)
        if self._output is not None:
            _save(figure, self._folder("figures"), name)
            cards.show_saved(figure, self._folder("figures") / f"{name}.png")
            text = table.to_csv(index=False, float_format="%.7g", lineterminator="\n")
            write_text(self._folder("data") / f"{name}.csv", text)

    def film(self, run: xr.Dataset, caption: str) -> None:
        """Make a run the paper's film in the report, in place of any earlier one.

        Args:
            run: at least two frames of up to 5,000 animals. It is thinned to at most 400 frames and
                half a megabyte.
            caption: the text to show with it.
        """
        text = films.text(run, caption)
        if self._output is not None:
            write_text(self._folder("figures") / "film.json", text)

    def claim(
        self,
        id: str,
        criterion: str,
        met: Met = None,
        measured: str | None = None,
        *,
        note: str = "",
        refuted: tuple[Met, Met] = (False, False),
        readings: Mapping[str, Result] | None = None,
        departures: Mapping[str, Result] | None = None,
        controls: Mapping[str, Result] | None = None,
        deciding: str = "",
    ) -> None:
        """Judge a claim, and show its verdict.

        Args:
            id: the claim's key in the paper's TOML file.
            criterion: the test, in words.
            met: whether the measurement meets the criterion, or None if the sample cannot decide.
            measured: what was measured, in a sentence.
            note: anything else that a reader should know.
            refuted: two independent checks. If both confirm the right result, a claim that holds
                under no reading is an erratum.
            readings: in place of `met` and `measured`, a pair `(met, measured)` for each named way
                to fill what the paper leaves unstated. The claim is reproduced if all are met.
            departures: such a pair for each small, likely departure from the printed text. They
                count only if the text fails. A claim that then holds under any reading or
                departure `depends`.
            controls: such a pair for each wrong model or setting. Unless all of them fail the
                criterion, a claim that meets it is inconclusive.
            deciding: a sentence that names the choice that decides, shown if the claim `depends`.
        """
        source = self._published["claims"][checks.choice("claim", id, self._published["claims"])]
        if (readings is None) == (measured is None) or (readings is not None and met is not None):
            raise TypeError("A claim takes either met and measured, or readings")
        plain = {"as printed": (met, str(measured))}
        rows = verdicts.checked("readings", plain if readings is None else readings)
        if not rows:
            raise ValueError("readings must hold at least one reading of the printed text")
        rows += verdicts.checked("departures", departures)
        if readings is not None and len(rows) < 2:
            raise ValueError("Give at least two readings or departures, or else met and measured")
        wrong = verdicts.checked("controls", controls)
        first, second = refuted
        verdict = verdicts.verdict(rows, wrong, bool(first and second))
        if len(rows) > 1:
            measured = " ".join(f"{row.reading}: {row.measured}" for row in rows)
        holding = "; ".join(row.reading for row in rows if row.met)
        self._claims[id] = {
            "id": id,
            "paper": self._name,
            "statement": source["statement"],
            "published": f"{source['published']} ({source['where']})",
            "criterion": criterion,
            "measured": measured,
            "verdict": verdict,
            "deciding": (deciding or f"It holds for: {holding}.") if verdict == "depends" else "",
            "readings": [row._asdict() for row in rows if len(rows) > 1],
            "controls": [row._asdict() for row in wrong],
            "remark": note,
            "note": f"Criterion: {criterion} {note}".strip(),
            "figure": next(reversed(self._figures), ""),
        }
        cards.show_claim(self._claims[id])

    def summary(self) -> None:
        """Show the table of verdicts, and write the record. Every claim must have been judged."""
        if missing := [id for id in self._published["claims"] if id not in self._claims]:
            raise ValueError(f"These claims were not judged: {', '.join(missing)}")
        claims = [self._claims[id] for id in self._published["claims"]]
        cards.show_summary(claims)
        if self._output is not None:
            record = {"seed": self._seed, "figures": self._figures, "claims": claims}
            write_text(self._folder("figures") / "record.json", records.text(record))

    def _folder(self, kind: str) -> Path:
        assert self._output is not None
        return self._output / kind / self._profile / self._name


def _save(figure: Figure, folder: Path, name: str) -> None:
    with atomic(folder / f"{name}.png") as path:
        figure.savefig(path, metadata={"Software": None})
    # Laying a figure out costs as much as drawing it, so the PDF keeps the PNG's layout.
    engine = figure.get_layout_engine()
    with matplotlib.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
        with atomic(folder / f"{name}.pdf") as path:
            figure.savefig(path, metadata={"CreationDate": None})
        figure.set_layout_engine(engine)


@functools.cache
def _client() -> Any:
    if not (address := os.environ.get("SWARMLAB_SCHEDULER")):
        return None
    import distributed

    return distributed.Client(address, set_as_default=False)


def _table(numbers: object) -> pd.DataFrame:
    if isinstance(numbers, State):
        return pd.DataFrame(dict(zip("xyz", numbers.position.T, strict=False)))
    if isinstance(numbers, xr.Dataset) and "position" in numbers:
        numbers = numbers["position"].to_dataset("space")
    if isinstance(numbers, xr.DataArray):
        numbers = numbers.to_dataset(name=numbers.name or "value")
    if isinstance(numbers, xr.Dataset):
        plain = numbers.drop_vars(["seed", "failure", "ended", "ended_at"], errors="ignore")
        return plain.to_dataframe().reset_index()
    tables = pd.DataFrame | xr.Dataset | xr.DataArray | State | dict
    if isinstance(numbers, dict) and all(isinstance(part, tables) for part in numbers.values()):
        parts = {str(name): _table(part) for name, part in numbers.items()}
        return pd.concat(parts, names=["panel"]).reset_index("panel")
    return pd.DataFrame(numbers)
