"""One paper's figures and claims, as its notebook produces them."""

import functools
import json
import os
import re
import sys
import time
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from swarmlab.core import checks
from swarmlab.core.model import Model
from swarmlab.plot import use_style
from swarmlab.reproduce import papers, variation
from swarmlab.reproduce.claims import cards, records, sampling, verdicts
from swarmlab.reproduce.claims.verdicts import Claim, Met, Result
from swarmlab.reproduce.report import figures, films
from swarmlab.sweeps.points import Points
from swarmlab.sweeps.sweep import sweep, sweep_independently
from swarmlab.system.atomic import write_text
from swarmlab.system.version import __version__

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


class Paper(sampling.Sampling):
    """The record of one notebook's run: its figures, and its verdicts on a paper's claims.

    The paper's citation and claims are read from `data/published/NAME.toml`: in the current folder,
    or beside it if that is `notebooks/`, or else among swarmlab's own.

    If a value in the notebook differs from that file's `[parameters]`, or is changed with `-p`, the
    run is a variation. It passes no verdict, and writes to a folder of its own.

    Args:
        name: the paper's NAME, such as "pearce2014".
        profile: "quick" or "full", which decides what `sized` gives.
        seed: the seed of the paper's sweeps.
        output: the folder to write figures and numbers in. With none, nothing is written.
        defer_cards: True makes `claim` show only the verdict, and leaves the full card of readings
            and controls to `show_cards`.

    Attributes:
        stated: the values that the paper prints, by name.
        changes: the notebook's values that are not the paper's, by name.
        confidence: the level of this profile's intervals.
    """

    def __init__(
        self,
        name: str,
        profile: str = "quick",
        seed: int = 0,
        output: str = "",
        defer_cards: bool = False,
    ) -> None:
        self._published = papers.published(name)
        self._name, self._seed = name, checks.count("seed", seed, at_least=0)
        self._profile = checks.choice("profile", profile, PROFILES)
        super().__init__(looks=self.sized(1, sampling.MOST_LOOKS))
        self._output, self._began = Path(output) if output else None, time.perf_counter()
        self._figures: dict[str, str] = {}
        self._claims: dict[str, Claim] = {}
        self._settings: list[dict[str, Any]] = []
        self._defer_cards = defer_cards
        self.stated: dict[str, Any] = self._published["values"]
        given = os.environ.get("SWARMLAB_CHANGES")  # by the command, which knows of -p too
        self.changes = self._changed() if given is None else json.loads(given)
        if self.changes:
            cards.show_variation(self.changes)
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

    def sweep(
        self, name: str, model: Model, over: Points, independent: bool = False, **options: Any
    ) -> xr.Dataset:
        """Call `swarmlab.sweep` with this run's seed, store and cluster.

        It raises `RuntimeError` if any run fails.

        Args:
            name: a name for this sweep, which labels its progress bar and its store.
            model, over: as in `swarmlab.sweep`.
            independent: True gives each point seeds of its own, as it needs if the points are to
                be pooled as cases. Otherwise run k has the same seed at every point.
            **options: its other arguments, except `store`, `client` and `progress`. A `seed` takes
                the place of the paper's, as when a finding is confirmed on fresh seeds.

        Returns:
            The dataset that `swarmlab.sweep` returns.
        """
        options.setdefault("seed", self._seed)
        options |= {"progress": f"{self._name}: {name}", "client": _client()}
        stores = os.environ.get("SWARMLAB_STORES")
        store = Path(stores, re.sub(r"\W+", "-", name)) if stores else None
        table = (sweep_independently if independent else sweep)(model, over, store=store, **options)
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
                by panel. It is saved as CSV, and should hold all that the figure draws.
        """
        self._notice_changes()
        if not re.fullmatch(r"[^./\\\0][^/\\\0]*", name):
            raise ValueError(f"A figure's name must be a plain file name, but is {name!r}")
        self._figures.pop(name, None)
        self._figures[name] = caption
        table = figures.table(numbers)
        cards.show_caption(name, caption)
        if self._output is not None:
            figures.save(figure, self._folder("figures"), name)
            write_text(self._folder("data") / f"{name}.csv", figures.csv(table))
            cards.show_saved(figure, self._folder("figures") / f"{name}.png")

    def film(self, run: xr.Dataset, caption: str, outline: bool = False) -> None:
        """Make a run the paper's film in the report, in place of any earlier one.

        Args:
            run: at least two frames of up to 5,000 animals. It is thinned to at most 400 frames and
                half a megabyte.
            caption: the text to show with it.
            outline: True also shows the shape in which the group started, as rings.
        """
        text = films.text(run, caption, bool(outline))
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
        afterwards: Mapping[str, Result] | None = None,
        exact: bool = False,
        figure: str | None = None,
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
            afterwards: such a pair for each variant that was found only after seeing the results.
                They are shown, and have no part in the verdict. Run them on fresh seeds.
            exact: True says that what was measured is the same on every processor. The plain text
                then labels it `exact`, for a test of the notebook to compare.
            figure: the name of the figure to list the claim under. By default it is the latest.
        """
        self._notice_changes()
        if figure is not None:
            checks.choice("figure", figure, self._figures)
        source = self._stated_claim(id)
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
        later = verdicts.checked("afterwards", afterwards)
        first, second = refuted
        verdict = verdicts.verdict(rows, wrong, bool(first and second))
        if self.changes:
            verdict = verdicts.outcome(rows)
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
            "fails_as_printed": verdicts.fails_as_printed(rows) and not self.changes,
            "deciding": (deciding or f"It holds for: {holding}.") if verdict == "depends" else "",
            "readings": [row._asdict() for row in rows if len(rows) > 1],
            "controls": [row._asdict() for row in wrong],
            "afterwards": [row._asdict() for row in later],
            "exact": bool(exact),
            "remark": note,
            "note": f"Criterion: {criterion} {note}".strip(),
            "figure": figure or next(reversed(self._figures), ""),
        }
        show = cards.show_verdict if self._defer_cards else cards.show_claim
        show(self._claims[id])

    def show_cards(self) -> None:
        """Show the full card of every claim that has been judged, in the TOML file's order."""
        for claim in self._judged():
            cards.show_claim(claim)

    def compare_settings(
        self,
        settings: Mapping[str, Mapping[str, Result]],
        afterwards: Mapping[str, Mapping[str, Result]] | None = None,
    ) -> None:
        """Show a table of claims against whole settings, and keep it for the report.

        The authors ran one program, so claims that need different readings cannot all have held.
        A setting makes every open choice at once, and the table counts the claims that it meets.

        Args:
            settings: for each setting's name, a pair `(met, measured)` for each claim's id. Every
                setting must have the same claims.
            afterwards: the same for settings that were found only after seeing the results.
        """
        columns = [_setting(name, results, False) for name, results in settings.items()]
        columns += [_setting(name, results, True) for name, results in (afterwards or {}).items()]
        if not columns or not columns[0]["claims"]:
            raise ValueError("settings must hold at least one setting, with at least one claim")
        ids = columns[0]["claims"].keys()
        for column in columns:
            if odd := ids ^ column["claims"].keys():
                raise ValueError(
                    f"Every setting must have the same claims, but only one of {column['name']!r} "
                    f"and {columns[0]['name']!r} has {', '.join(sorted(odd))}"
                )
        statements = {id: self._stated_claim(id)["statement"] for id in ids}
        self._settings = columns
        cards.show_settings(columns, statements)

    def summary(self) -> None:
        """Show the table of verdicts, and write the record. Every claim must have been judged."""
        if missing := [id for id in self._published["claims"] if id not in self._claims]:
            raise ValueError(f"These claims were not judged: {', '.join(missing)}")
        claims = self._judged()
        cards.show_summary(claims)
        if self._output is not None:
            record = {"seed": self._seed, "figures": self._figures, "claims": claims}
            record |= {"settings": self._settings, "versions": _versions()}
            record |= {"variation": bool(self.changes), "overrides": self.changes}
            record["seconds"] = round(time.perf_counter() - self._began, 1)
            write_text(self._folder("figures") / "record.json", records.text(record))

    def _changed(self) -> variation.Values:
        return variation.changed(self._published["parameters"], vars(sys.modules["__main__"]))

    def _notice_changes(self) -> None:
        """In JupyterLab, a value can change after `Paper` is made. Earlier results then mix in."""
        changes = self.changes | self._changed()
        if changes == self.changes:
            return
        if self._output is not None:
            names = ", ".join(name for name in changes if changes[name] != self.changes.get(name))
            raise ValueError(
                f"{names} changed after Paper was made, so its files would mix two runs. Run the "
                "notebook again from the top, and give no other variable a parameter's name."
            )
        self.changes = changes
        cards.show_variation(changes)

    def _stated_claim(self, id: str) -> dict[str, Any]:
        return self._published["claims"][checks.choice("claim", id, self._published["claims"])]

    def _judged(self) -> list[Claim]:
        return [self._claims[id] for id in self._published["claims"] if id in self._claims]

    def _folder(self, kind: str) -> Path:
        assert self._output is not None
        root = variation.folder(self._output, self._name, self.changes)
        return root / kind / self._profile / self._name


def _versions() -> dict[str, str]:
    return {"swarmlab": __version__, "JAX": version("jax"), "Python": sys.version.split()[0]}


def _setting(name: str, results: Mapping[str, Result], afterwards: bool) -> dict[str, Any]:
    """One column of the table of settings, as a record holds it."""
    rows = verdicts.checked(f"settings[{name!r}]", results)
    claims = {row.reading: {"met": row.met, "measured": row.measured} for row in rows}
    return {"name": str(name), "afterwards": afterwards, "claims": claims}


@functools.cache
def _client() -> Any:
    if not (address := os.environ.get("SWARMLAB_SCHEDULER")):
        return None
    import distributed

    return distributed.Client(address, set_as_default=False)
