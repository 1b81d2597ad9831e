import jax.numpy as jnp
import numpy as np
import pytest

import swarmlab as sl
from swarmlab import measure, models
from tests.helpers import Spring, assert_continues

pytestmark = pytest.mark.filterwarnings("error")


def with_and_without(model, size):
    """A start in which every third animal is absent, and the same start without them."""
    state = model.start(size, 2, np.random.default_rng(0))
    here = np.arange(size) % 3 != 1
    velocity = np.ones((size, 2)) if state.velocity is None else state.velocity
    return (
        sl.State(state.position, velocity, variables={"present": here}),
        sl.State(state.position[here], velocity[here]),
    )


@pytest.mark.parametrize(
    ("model", "size"),
    [
        (models.Vicsek(noise=0), 30),
        (models.Vicsek(noise=0, box=20), 1200),
        (models.CristianiFrascaPiccoli(), 30),
        (models.CristianiFrascaPiccoli(), 600),
        (models.PearceTurner(noise=0), 60),
        (models.DOrsogna(), 30),
        (models.BernardiScianna(0.5, 0.2, 0.1, 0.2, predator="focused", predator_distance=2), 30),
    ],
    ids=lambda value: getattr(type(value), "__name__", "") * (not np.isscalar(value)) or value,
)
def test_the_absent_might_as_well_not_exist(model, size):
    starts = with_and_without(model, size)
    run, smaller = (sl.simulate(model, one, duration=3 * model.usual_dt) for one in starts)
    here = starts[0]["present"]
    assert run.position[:, ~here].isnull().all() and run.velocity[:, ~here].isnull().all()
    np.testing.assert_allclose(run.position[:, here], smaller.position, atol=1e-9)
    np.testing.assert_allclose(run.velocity[:, here], smaller.velocity, atol=1e-7)
    for one in (measure.polarisation, measure.milling, measure.extent, measure.correlation_length):
        np.testing.assert_allclose(one(run), one(smaller), atol=1e-6)


def test_a_fixed_graph_leaves_out_the_absent():
    start = sl.State([[1], [2], [9]], np.zeros((3, 1)), variables={"present": [True, True, False]})
    after = sl.advance(Spring(1), start, dt=1, graph={0: [1, 2], 2: [0]}, method="euler")
    np.testing.assert_array_equal(after.velocity, [[1], [0], [np.nan]])
    assert sl.attends_to(Spring(), start) == {0: [1], 1: [0], 2: []}
    with pytest.raises(ValueError, match="absent animals"):
        sl.stability(Spring(), start)


class Door(models.Vicsek):
    """Animal k is away from time k to time k + 2, and comes back at (1, 1)."""

    def step(self, state, mates, dt, key):
        moved, away = super().step(state, mates, dt, key), state.time + 1 - jnp.arange(state.size)
        position = jnp.where(state["present"][:, None], moved.position, 1.0)
        velocity = jnp.where(state["present"][:, None], moved.velocity, 0.03)
        return state.replace(position=position, velocity=velocity, present=(away < 1) | (away > 2))


@pytest.mark.parametrize("size", [6, 400])
def test_animals_leave_and_enter_and_the_run_continues(size):
    def start(size, rng):
        state = Door().start(size, 2, rng)
        return sl.State(state.position, state.velocity, variables={"present": np.ones(size, bool)})

    whole = sl.simulate(Door(), start, size=size, duration=6, unwrapped=True)
    assert whole.present[:, 1].values.tolist() == [True, True, False, False, True, True, True]
    assert (whole.position.isnull() == ~whole.present).all()
    assert (whole.position[4, 1] == 1).all() and (whole.unwrapped_position[4, 1] == 1).all()
    rest = sl.simulate(Door(), sl.State(whole.sel(time=3)), duration=3)
    assert_continues(rest, whole)


def test_nobody_is_present():
    start = sl.State(np.eye(3), np.eye(3), variables={"present": [False] * 3})
    run = sl.simulate(models.PearceTurner(), start, duration=2)
    assert measure.polarisation(run).isnull().all()


def test_the_absent_do_not_set_off_a_capture():
    model = models.BernardiScianna(predator="focused", capture_distance=0.5)
    variables = {"present": [False, True, True]}
    start = sl.State([[5, 5], [9, 0], [0, 0]], [[1, 0]] * 3, variables=variables)
    assert sl.simulate(model, start, duration=0.1).ended == "duration"
