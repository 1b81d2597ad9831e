"""The arguments of `read_tracks` that say how to read a source."""

import codecs
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from swarmlab.core import checks
from swarmlab.recordings.tracks.text import headings


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """They are as `read_tracks` describes. `flat` stands for columns={"z": None}."""

    keypoint: str | None
    columns: Mapping[str, Any]
    min_likelihood: float | None
    decimal: str | None
    encoding: str | None
    key: str | None
    individuals: Sequence[str] | None
    missing: float | None
    flat: bool = False

    def checked(self) -> "ReadOptions":
        """These options in their plain form, or an error that names the one at fault."""
        if not isinstance(self.columns, Mapping):
            raise TypeError(
                f"columns must be like {{'individual': 'tag'}}, but got {self.columns!r}"
            )
        given = {k: list(v) if isinstance(v, range) else v for k, v in self.columns.items()}
        for role, wanted in given.items():
            checks.choice("role in columns", role, [*headings.ROLES, *headings.AXES])
            several = (
                role in ("individual", *headings.AXES)
                and isinstance(wanted, list | tuple)
                and wanted
            )
            for column in wanted if several else [wanted]:
                if not isinstance(column, str) and (
                    column is not None or several or headings.AXES.get(role, 2) < 2
                ):
                    checks.count(f"columns[{role!r}], if not a heading,", column, at_least=0)
        lists = dataclasses.replace(self, columns=given).axis_lists()
        if len({len(wanted) for wanted in lists.values()}) > 1:
            raise ValueError("In columns, each axis must have one column for each animal")
        for name, value in {"keypoint": self.keypoint, "key": self.key}.items():
            if not isinstance(value, str | None):
                raise TypeError(f"{name} must be one name, as text, but got {value!r}")
        names = self.individuals
        if names is not None and not (isinstance(names, list | tuple) and names):
            raise TypeError(f"individuals must be a list such as ['A', 'B'], but got {names!r}")
        if self.min_likelihood is not None:
            checks.number("min_likelihood", self.min_likelihood, at_least=0, at_most=1)
        if self.missing is not None and self.missing == self.missing:  # NaN says that none is
            checks.number("missing", self.missing)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"Unknown encoding {self.encoding!r}. A common one is 'cp1252'."
            ) from None
        checks.choice("decimal", self.decimal, [None, ".", ","])
        columns = {k: v for k, v in given.items() if (k, v) != ("z", None)}
        return dataclasses.replace(
            self,
            columns=columns,
            flat=len(columns) < len(self.columns),
            individuals=names and [str(name) for name in names],
        )

    @property
    def are_usual(self) -> bool:
        """Whether none of them was given."""
        return all(value in (None, {}) or value is False for value in vars(self).values())

    def axis_lists(self) -> dict[int, list[Any]]:
        """For each axis that `columns` names, its column for each animal."""
        given = {headings.AXES[k]: v for k, v in self.columns.items() if k in headings.AXES}
        lists = {k: list(v) if isinstance(v, list | tuple) else [v] for k, v in given.items()}
        return {k: lists[k] for k in sorted(lists) if lists[k] != [None]}

    def refuse(self, form: str, *names: str) -> None:
        """Raise if one of these options was given, since this format has no use for it."""
        for name in names:
            if getattr(self, name) not in (None, {}):
                raise ValueError(f"{name} does not apply to this {form} source: leave it out")
