"""The page with sliders that each paper's chapter shows in place of its live panel.

They are made when the site is built, so that none is committed.
"""

from pathlib import Path
from typing import Any

import numpy as np

import swarmlab as sl
from swarmlab import measure, models


def _cristiani() -> dict[str, Any]:
    return {
        "model": models.CristianiFrascaPiccoli(
            spacing=10, neighbours=7, cohesion_angle=180, repulsion_angle=40
        ),
        "grid": {"repulsion_angle": [40, 60, 120, 240, 360], "neighbours": [1, 7, 29]},
        "title": "How a cone shapes a group",
        "text": "Each animal is drawn to mates ahead, and repelled by those in a cone. Widen it.",
        "measures": [measure.elongation, measure.nearest_neighbour_distance],
        "size": 30,
        "duration": 20,
        "dt": 0.0025,
    }


def _li() -> dict[str, Any]:
    force = models.Exponential(attraction=0.5, attraction_range=50, repulsion=1, repulsion_range=1)
    rng = np.random.default_rng(0)
    return {
        "model": models.LiLukeman(
            thrust=(0, -0.2), leader_thrust=(0.1, 0.1), drag=0.5, front_force=force
        ),
        "grid": {"front_force.attraction": [0.35, 0.5, 0.8], "drag": [0.35, 0.5, 1]},
        "title": "Fish that fall into line",
        "text": "Each fish follows the nearest one in front. What sets the gaps and the speed?",
        "measures": [measure.nearest_neighbour_distance, measure.speed],
        "start": sl.State(rng.uniform(0, 4, (8, 2)), rng.uniform(-0.2, 0.2, (8, 2))),
        "duration": 150,
        "dt": 0.05,
    }


class _Gusted(models.SteelOlfatiSaber):
    gust: float = sl.parameter(0.3, "the spread of the velocity that it adds to each follower")

    def start(self, size: int, dimension: int, rng: np.random.Generator) -> sl.State:
        rank = np.arange(size) - size // 2
        added = self.gust * rng.normal(size=(size, 2)) * (rank != 0)[:, None]
        return sl.State(np.column_stack([-abs(rank), -rank]), [1, 0] + added)


def _steel() -> dict[str, Any]:
    return {
        "model": _Gusted(),
        "grid": {"gust": [0, 0.1, 0.3, 0.6]},
        "title": "A gust hits a V",
        "text": "Each bird is tied to the one ahead of it. Does the V ever straighten again?",
        "measures": [measure.elongation],
        "graph": {0: [1], 1: [2], 3: [2], 4: [3]},
        "duration": 20,
        "dt": 0.01,
    }


def _bernardi() -> dict[str, Any]:
    return {
        "model": models.BernardiScianna(
            0.1, 0.1, 0.7, 0.1, predator="focused", predator_speed=1.25
        ),
        "grid": {"predator": ["confused", "focused"], "predator_speed": [0.8, 1, 1.25]},
        "title": "Prey that attract each other",
        "text": "A confused predator heads for all the prey it sees, and a focused one for one.",
        "measures": [measure.event_time, measure.polarisation],
        "duration": 40,
        "dt": 0.01,
    }


def _pearce() -> dict[str, Any]:
    return {
        "model": models.PearceTurner(noise=0.3, edge=0.5, turn_first=True),
        "grid": {"noise": [0.3, 0.55, 0.8], "edge": [0, 0.2, 0.5]},
        "title": "A flock held together by its edge",
        "text": "With no edge term the birds drift apart. The update is sequential. Drag to turn.",
        "measures": [measure.polarisation, measure.extent],
        "size": 80,
        "duration": 150,
    }


RECIPES = {
    "cristiani2011": _cristiani,
    "li2008": _li,
    "steel2011": _steel,
    "bernardi2020": _bernardi,
    "pearce2014": _pearce,
}


def write(folder: Path) -> None:
    """Write a page for each paper, under its name."""
    for name, recipe in RECIPES.items():
        sl.explorable(path=folder / f"{name}.html", progress=False, **recipe())
