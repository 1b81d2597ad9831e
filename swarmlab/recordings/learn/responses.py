"""The numbers of a learnt model: tables that are linear between their knots."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from swarmlab.core import checks

# Each table, and the knots that it runs over. A response to a mate has two rows: its value for a
# mate at the side, and what is added for one ahead, in proportion to the cosine of the bearing.
TABLES = {
    "propulsion": ("speeds", ()),
    "wall_push": ("wall_distances", ()),
    "wall_braking": ("wall_distances", ()),
    "attraction": ("distances", (2,)),
    "alignment": ("distances", (2,)),
    "radial_alignment": ("distances", (2,)),
}
NUMBERS = [
    "wall_along",  # these three are the extra share of a response that acts along the heading
    "attraction_along",
    "alignment_along",
    "crowd_exponent",  # 0 if responses to mates add up, and about 1 if they are averaged
    "speed_exponent",  # how they grow with the animal's own speed
    "levelling",  # the rate at which climbing and diving die away
    "noise_along",  # the noise in speed, and in height, over that in turning
    "noise_vertical",
    "noise_drift",  # a forward acceleration, over the square of the noise
    "usual_speed",
    "usual_crowd",  # the count of mates, each weighted from 1 at no distance to 0 at the radius
    "crowd_radius",
]
_KNOTS = ["speeds", "wall_distances", "distances"]
_START = ["position", "velocity"]


class Responses(eqx.Module):
    """`responses[name]` is a table, its knots, a number, or the recorded frame to start from."""

    arrays: dict[str, Any]
    neighbours: int = eqx.field(static=True)
    dt: float = eqx.field(static=True)
    length_unit: str = eqx.field(static=True)
    time_unit: str = eqx.field(static=True)

    def __getitem__(self, name: str) -> Any:
        return self.arrays[name]

    def at(self, name: str, where: Array) -> Any:
        """A table's value at each point, or a list for its rows. It is level past its ends."""
        knots = jnp.asarray(self[TABLES[name][0]])
        interval = sum((where > knot).astype(np.int32) for knot in knots[1:-1])
        share = jnp.clip((where - knots[interval]) / jnp.diff(knots)[interval], 0, 1)
        rows = [
            row[interval] + share * jnp.diff(row)[interval] for row in jnp.atleast_2d(self[name])
        ]
        return rows if TABLES[name][1] else rows[0]

    def plain(self) -> dict[str, Any]:
        """Everything as plain lists, numbers and text, which `of` takes back."""
        about = {k: getattr(self, k) for k in ("neighbours", "dt", "length_unit", "time_unit")}
        return about | {name: np.asarray(self[name]).tolist() for name in sorted(self.arrays)}

    def __repr__(self) -> str:
        return repr(self.plain())

    @classmethod
    def of(cls, given: "Responses | Mapping[str, Any]") -> "Responses":
        """Responses from their `plain` form, which is checked."""
        if isinstance(given, Responses):
            return given
        names = [*TABLES, *NUMBERS, *_KNOTS, *_START]
        for name in [*names, "neighbours", "dt"]:
            if not isinstance(given, Mapping) or name not in given:
                raise ValueError(f"responses must be those of a learnt model, but lack {name!r}")
        arrays = {name: checks.array(name, given[name]) for name in names}
        shapes = {name: (*rows, arrays[knots].size) for name, (knots, rows) in TABLES.items()}
        shapes |= dict.fromkeys(NUMBERS, ()) | {"velocity": arrays["position"].shape}
        for name, shape in shapes.items():
            if arrays[name].shape != shape:
                raise ValueError(f"{name} must have shape {shape}, but has {arrays[name].shape}")
        for name in _KNOTS:
            if arrays[name].size < 3 or (np.diff(arrays[name]) <= 0).any():
                raise ValueError(f"{name} must be three or more numbers that rise")
        return cls(
            arrays,
            checks.count("neighbours", given["neighbours"], at_least=0),
            checks.number("dt", given["dt"], above=0),
            str(given.get("length_unit", "")),
            str(given.get("time_unit", "")),
        )
