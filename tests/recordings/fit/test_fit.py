import math
import warnings

import numpy as np
import pytest
import xarray as xr

import swarmlab as sl
from tests.fit_cases import CASES, covers, positions_only
from tests.helpers import Spring


@pytest.mark.parametrize("name", CASES)
def test_intervals_hold_the_truth_at_about_their_rate(name, compilations):
    covers(name, 0)
    with compilations() as seen:
        held, widths = np.transpose([covers(name, seed) for seed in range(1, 21)], (1, 0, 2))
    assert not seen
    # At a true rate of 95%, fewer than 16 of 20 has a chance of 0.3%.
    assert (held.sum(axis=0) >= 16).all() and (np.median(widths, axis=0) < 0.2).all()


def with_gaps(run, share=0.1):
    lost = np.random.default_rng(0).random(run.position.shape[:2]) < share
    return run.where(~run.position.isel(space=0, drop=True).copy(data=lost))


def test_a_count_is_scanned_and_a_cap_that_is_never_reached_is_undetermined():
    truth = sl.models.CristianiFrascaPiccoli(spacing=4, neighbours=3, max_speed=500, noise=10)
    run = sl.simulate(truth, size=10, duration=0.6, save_every=0.01)
    start = truth.replace(spacing=6, neighbours=6)
    with pytest.warns(UserWarning, match="cannot determine max_speed"):
        found = sl.fit(start, run, ["spacing", "neighbours", "max_speed"])
    assert found.model.neighbours == 3 and found.estimates["neighbours"] == (3, 3, 3)
    assert found.model.spacing == pytest.approx(4, rel=0.02)
    assert found.undetermined == ("max_speed",) and "cannot determine" in repr(found)
    assert np.isnan(found.estimates["max_speed"]).all() and found.model.max_speed == 500
    assert found.error < found.straight_error


def test_a_zone_edge_is_scanned_in_a_box_from_positions_alone():
    truth = sl.models.Vicsek(noise=30, speed=0.2, box=6)
    run = positions_only(sl.simulate(truth, size=25, duration=100, save_every=1))
    radius = sl.fit(truth.replace(radius=1.7), run, ["radius"]).estimates["radius"]
    assert 0.85 < radius.low <= 1 <= radius.high < 1.15


def test_weights_on_a_simplex():
    truth = sl.models.BernardiScianna(0.5, 0.3, 0.2, alignment_radius=2.5)
    run = positions_only(sl.simulate(truth, size=12, duration=4, dt=0.1, save_every=0.1))
    start = truth.replace(repulsion=0.3, alignment=0.6)
    found = sl.fit(start, run, ["repulsion", "alignment"])
    assert found.model.attraction == pytest.approx(0.2, abs=1e-4) and found.error < 1e-4
    with pytest.raises(ValueError, match="leave one"):
        sl.fit(start, run, ["repulsion", "alignment", "attraction", "escape"])


def test_a_rule_that_searches_with_gaps():
    truth = sl.models.PearceTurner(noise=0.1, edge=0.4)
    run = with_gaps(positions_only(sl.simulate(truth, size=15, duration=80, save_every=1)), 0.01)
    assert sl.fit(truth.replace(edge=0.7), run, ["edge"]).model.edge == pytest.approx(0.4, abs=0.04)


class Twins(Spring):
    twin: float = sl.parameter(1.0, above=0)

    def acceleration(self, state, mates):
        return self.twin * super().acceleration(state, mates)


def test_an_absent_animal_pulls_nobody_and_the_errors_are_as_stated():
    run = sl.simulate(Spring(0.5), size=3, duration=3, dt=0.02, save_every=0.02)
    run = positions_only(run).reindex(individual=range(5))
    found = sl.fit(Spring(2.0), run, ["stiffness"], held_out=0.5)
    assert found.model.stiffness == pytest.approx(0.5, rel=1e-3)
    turns = np.diff(run.position.values[:, :3], 2, axis=0)[74:] / 0.02
    assert found.straight_error == pytest.approx(np.sqrt((turns**2).sum(-1).mean()))
    assert found.error < 1e-3 * found.straight_error
    with pytest.raises(ValueError, match="cannot determine stiffness, twin"):
        sl.fit(Twins(2.0), run, ["stiffness", "twin"])


def test_a_model_in_a_travelling_frame_fits_a_group_on_any_course():
    truth = sl.models.CristianiFrascaPiccoli(
        spacing=4, neighbours=3, cohesion_angle=180, max_speed=5
    )
    run = positions_only(sl.simulate(truth, size=8, duration=0.5, save_every=0.01))
    x, y = run.position.values.transpose(2, 0, 1)
    run["position"] = run.position.copy(data=np.dstack([-y, x + 1e4 * run.time.values[:, None]]))
    found = sl.fit(truth.replace(spacing=5), run, ["spacing"], heading="group")
    assert found.model.spacing == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(
    ("free", "frames", "words"),
    [
        (["stifness"], 50, "Did you mean 'stiffness'"),
        ("stiffness", 50, "must be a list"),
        (["box"], 50, "Only a number"),
        (["stiffness"], 5, "at least 20 frames"),
    ],
)
def test_bad_input_is_refused_before_compiling(free, frames, words, compilations):
    run = sl.simulate(Spring(), size=2, duration=1).isel(time=slice(frames))
    with compilations() as seen, pytest.raises((ValueError, TypeError), match=words):
        sl.fit(Spring(), run, free)
    assert not seen


def test_a_comparison_tells_the_true_model_from_another():
    truth = sl.models.Vicsek(noise=40, speed=0.2, box=5)
    run = sl.simulate(truth, size=40, duration=300, save_every=1).isel(time=slice(100, None))
    alike, unlike = (
        sl.compare(m, with_gaps(run, 0.01), seed=1) for m in (truth, truth.replace(noise=300))
    )
    assert list(alike.table.index) == ["spacing", "bearing", "polarisation", "elongation", "speed"]
    assert alike.table.gap.polarisation < 0.4 and unlike.table.gap.polarisation > 0.95
    assert alike.table.data.polarisation == pytest.approx(
        sl.measure.polarisation(run).median().item(), abs=0.01
    )
    assert len(unlike.plot().axes) == 5
    with pytest.raises(ValueError, match="across, but the model's box is 3"):
        sl.compare(truth.replace(box=3), run)


class ToTheCentre(Spring):
    def acceleration(self, state, mates):
        return self.stiffness * (state.position.mean(0)[None] - state.position)


def gappy_run(model, share):
    rng = np.random.default_rng(0)
    start = sl.State(100 + rng.normal(size=(10, 2)), rng.normal(size=(10, 2)))
    run = sl.simulate(model, start, duration=10, save_every=0.05)
    return run.where(xr.DataArray(rng.random((201, 10)) > share, dims=("time", "individual")))


def test_an_equation_that_reads_absent_animals_is_fitted_to_complete_frames():
    with pytest.warns(UserWarning, match="reads absent animals"):
        found = sl.fit(ToTheCentre(0.3), gappy_run(ToTheCentre(1.0), 0.01), ["stiffness"])
    assert found.model.stiffness == pytest.approx(1, rel=1e-5)
    with pytest.raises(ValueError, match="reads absent animals"):
        sl.fit(ToTheCentre(0.3), gappy_run(ToTheCentre(1.0), 0.3), ["stiffness"])


@pytest.mark.filterwarnings("error")
def test_sums_over_mates_keep_the_frames_that_have_gaps():
    found = sl.fit(Spring(0.3), gappy_run(Spring(0.1), 0.01), ["stiffness"])
    assert found.model.stiffness == pytest.approx(0.1, rel=0.05)


def test_a_field_that_is_derived_from_a_free_value():
    class Derived(Spring):
        period: float = sl.parameter(1.0, above=0)

        def __post_init__(self):
            self.stiffness = math.exp(-self.period)

    found = sl.fit(Derived(period=1.0), gappy_run(Derived(period=3.0), 0), ["period"])
    assert found.model.period == pytest.approx(3, rel=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1, 100, 1e5])
def test_the_unit_of_time_does_not_matter(unit):
    class Slow(Spring):
        lag: float = sl.parameter(1.0)
        weak: float = sl.parameter(1.0, at_least=0)

        def acceleration(self, state, mates):
            matching = mates.mean(mates.relative(state.velocity)) / self.lag
            return matching - 1e-4 * self.weak * state.velocity / unit

    start = sl.State(*np.random.default_rng(0).normal(size=(2, 10, 2)))
    run = sl.simulate(Slow(lag=unit), start, duration=2 * unit, dt=unit / 50)
    found = sl.fit(Slow(lag=2 * unit, weak=2), run, ["lag", "weak"]).model
    assert (found.lag, found.weak) == pytest.approx((unit, 1), rel=1e-3)


def test_a_run_whose_positions_were_changed_is_fitted_as_a_recording():
    run = sl.simulate(Spring(), size=4, duration=3, save_every=0.05)
    noise = np.random.default_rng(0).normal(0, 0.02, run.position.shape)
    noisy = run.assign(position=run.position + noise)
    with warnings.catch_warnings(action="error"):
        exact, found, recorded = (
            sl.fit(Spring(1), one, ["stiffness"]).model.stiffness
            for one in (run, noisy, noisy.drop_vars("velocity"))
        )
    assert exact == pytest.approx(0.5, rel=0.01) and found == pytest.approx(recorded)
