"""The measures of motion and density, against closed forms, plain loops and other libraries."""

import functools
import itertools

import freud
import numpy as np
import pytest
import trackpy
import trajectorytools
import xarray as xr
from numpy.testing import assert_allclose

import swarmlab as sl
from swarmlab import measure
from swarmlab.core.dataset import dataset
from swarmlab.measure.streaming import is_per_frame

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.03, 200))


def run_of(time, position, velocity=None, **attrs):
    velocity = np.zeros_like(position) if velocity is None else velocity
    return dataset(np.array(time, float), {"position": position, "velocity": velocity}, attrs, {})


def circling(time, dimension=2, rate=-2.0, delays=(0.0,), **attrs):
    """On a circle of radius 3. In 3D the circle is tilted."""
    z = 3 * np.exp(1j * rate * np.subtract.outer(time, delays))
    plane = np.eye(2) if dimension == 2 else np.array([[0.6, 0, 0.8], [0, 1, 0]])
    position, velocity = (np.stack([w.real, w.imag], -1) @ plane for w in (z, 1j * rate * z))
    return run_of(time, position, velocity, **attrs)


def walk(frames=60, size=4, dimension=2, gaps=0.0):
    rng = np.random.default_rng(1)
    position = rng.normal(size=(frames, size, dimension)).cumsum(axis=0)
    position[rng.random((frames, size)) < gaps] = np.nan
    return position


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("recorded", [False, True])
def test_a_circle_at_uneven_times_with_a_gap(dimension, recorded):
    run = circling(UNEVEN, dimension, length_unit="cm", time_unit="s")
    run.position[50:53] = np.nan
    if recorded:
        run.attrs["velocity"] = "differences"
    turning = np.degrees(-2 if dimension == 2 else 2)
    cases = [("speed", 6, "cm/s"), ("acceleration", 12, "cm/s²"), ("turning_rate", turning, "°/s")]
    for name, expected, unit in cases:
        values = getattr(measure, name)(run)
        assert values.units == unit and values[50:53].isnull().all()
        assert values.count() == (193 if recorded and name != "speed" else 197)
        assert_allclose(values.dropna("time"), expected, rtol=1e-3)


def test_turning_across_the_side_of_a_box_and_at_rest():
    path = circling(np.arange(100) / 50).position.values
    tracks = sl.read_tracks(path % 4, fps=50, box=4)
    assert_allclose(measure.turning_rate(tracks)[1:-1], np.degrees(-2))
    assert measure.turning_rate(sl.read_tracks(path, fps=50, min_speed=7)).isnull().all()
    with pytest.raises(ValueError, match="each later than the last"):
        measure.acceleration(tracks.isel(time=[0, 2, 1]))


def test_they_agree_with_trajectorytools():
    position = walk()
    tracks, peer = sl.read_tracks(position), trajectorytools.Trajectories.from_positions(position)
    assert_allclose(measure.speed(tracks)[1:-1], peer.speed)
    assert_allclose(measure.acceleration(tracks)[1:-1], peer.acceleration)
    assert_allclose(measure.centroid(tracks)[1:-1], peer.center_of_mass.s)
    time = np.arange(400)[:, None] / 400
    wavy = np.stack([time, np.sin(3 * time)], axis=-1)
    peer = trajectorytools.Trajectories.from_positions(wavy)
    turning = np.degrees(peer.curvature * peer.speed)
    assert_allclose(measure.turning_rate(sl.read_tracks(wavy))[1:-1], turning, rtol=1e-3)


def test_the_centroid_in_a_box_is_freuds():
    points = np.random.default_rng(0).normal([9.5, 0.3, 5], 1, (30, 3)) % 10
    points[3] = np.nan
    ours = measure.centroid(run_of([0, 1], np.array([points, np.nan * points]), box=10))
    theirs = freud.box.Box.cube(10).center_of_mass(np.delete(points, 3, axis=0) - 5) + 5
    assert_allclose(ours[0], theirs, atol=1e-5)
    assert ours[1].isnull().all() and ours.space.values.tolist() == ["x", "y", "z"]
    channel = run_of([0], np.array([[[9.0, 20], [2, 40]]]), box=(10, None))
    assert_allclose(measure.centroid(channel), [[0.5, 30]])


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_displacement_is_that_of_a_double_loop(dimension):
    time = np.delete(np.arange(64), [5, 6, 20, 41]) / 10
    position = walk(dimension=dimension, gaps=0.3) + 1e6
    squares = {}
    for a, b in itertools.combinations(range(60), 2):
        lag = round(10 * (time[b] - time[a]))
        squares.setdefault(lag, []).extend(((position[b] - position[a]) ** 2).sum(axis=1))
    found = measure.mean_squared_displacement(run_of(time, position))
    assert_allclose(found.lag, np.arange(64) / 10)
    assert_allclose(found, [0, *(np.nanmean(squares[lag]) for lag in range(1, 64))], rtol=1e-8)
    assert found.pairs[7] == np.isfinite(squares[7]).sum()


def test_the_displacement_is_freuds_and_trackpys():
    position = walk(dimension=3)
    theirs = freud.msd.MSD(freud.box.Box.cube(1e4)).compute(position).msd
    assert_allclose(measure.mean_squared_displacement(sl.read_tracks(position)), theirs, atol=1e-3)
    tracks = sl.read_tracks(walk(size=1, gaps=0.1))
    table = sl.to_dataframe(tracks).assign(frame=lambda table: table.time.astype(int))
    theirs = trackpy.motion.msd(table[["frame", "x", "y"]], 1, 1, max_lagtime=20).msd
    assert_allclose(measure.mean_squared_displacement(tracks)[1:21], theirs)


def test_the_displacement_at_times_with_no_common_step():
    found = measure.mean_squared_displacement(run_of(UNEVEN, UNEVEN[:, None, None] * [[[3, 4]]]))
    assert_allclose(found[10:], 25 * found.lag[10:] ** 2, rtol=0.01)


def test_the_displacement_in_a_box_is_unwrapped_or_refused():
    model = sl.models.Vicsek(noise=0, speed=1, box=5)
    run = sl.simulate(model, size=1, duration=40, save_every=1)
    run.position[7] = np.nan
    found = measure.mean_squared_displacement(run)
    assert_allclose(found, found.lag**2, atol=1e-9)
    with pytest.raises(ValueError, match="too far apart.*unwrapped=True"):
        measure.mean_squared_displacement(run.isel(time=slice(None, None, 5)))
    found = measure.mean_squared_displacement(
        sl.simulate(model, size=1, duration=40, save_every=5, unwrapped=True)
    )
    assert_allclose(found, found.lag**2, atol=1e-9)


@pytest.mark.parametrize("dimension", [2, 3])
def test_g_is_1_for_a_gas_and_is_freuds(dimension):
    position = np.random.default_rng(0).uniform(0, 10, (40, 300, dimension))
    run, edges = run_of(range(40), position, box=10), np.linspace(0, 3, 7)
    ours = measure.pair_correlation(run, edges)
    peer = freud.density.RDF(6, 3, normalization_mode="finite_size")
    box = freud.box.Box.cube(10) if dimension == 3 else freud.box.Box.square(10)
    for points in position:
        peer.compute((box, np.pad(points - 5, ((0, 0), (0, 3 - dimension)))), reset=False)
    assert_allclose(ours, peer.rdf, rtol=1e-3)
    run.position[::2, :100] = np.nan
    assert_allclose(measure.pair_correlation(run, 5), 1, atol=0.03)
    with pytest.raises(ValueError, match="must end by 5"):
        measure.pair_correlation(run, [0, 6])


@pytest.mark.parametrize(("dimension", "box"), [(2, 10), (3, 10), (2, None)])
def test_a_gas_has_binomial_number_fluctuations(dimension, box):
    position = np.random.default_rng(0).uniform(0, 10, (400, 256, dimension))
    position[:, :20] = np.nan
    found = measure.number_fluctuations(run_of(range(400), position, box=box))
    assert_allclose(found**2, found["count"] * (1 - 1 / found.windows), rtol=0.1)
    assert found.size > 3 and 1 <= found["count"][0] < 2


@pytest.mark.parametrize("dimension", [2, 3])
def test_who_leads_whom(dimension):
    time = np.delete(np.arange(300), [7, 100, 101]) / 10
    run = circling(time, dimension, rate=0.7, delays=[0, 0.3, 0.8, 0], time_unit="s")
    run.position[20:60, 1] = run.position[:, 3] = np.nan
    found = measure.directional_delay(run, max_lag=2)
    assert_allclose(found[:3, :3], [[0, 0.3, 0.8], [-0.3, 0, 0.5], [-0.8, -0.5, 0]])
    assert_allclose(found.correlation[:3, :3], 1)
    assert found[3].isnull().all() and found.dims == ("individual", "other") and found.units == "s"
    straight = run_of(time, run.position.values, np.ones(run.position.shape))
    assert (measure.directional_delay(straight, 2)[:3, :3] == 0).all()
    with pytest.raises(ValueError, match="at least one frame"):
        measure.directional_delay(run, 0.01)
    with pytest.warns(UserWarning, match="no longer than max_lag"):
        assert measure.directional_delay(run.isel(time=slice(3)), 2).isnull().all()


def test_each_collective_state():
    ring = circling(np.zeros(1), delays=np.arange(12) * np.pi / 12)
    outward, round_it = ring.position.values[0], ring.velocity.values[0]
    east, half = np.tile([1.0, 0], (12, 1)), np.arange(12)[:, None] % 2
    velocity = np.array([round_it, east, outward, np.where(half, east, round_it), 0 * east])
    run = run_of(range(5), np.array([outward] * 5), velocity)
    states = ["mill", "polarised", "swarm", "transition", ""]
    assert measure.collective_state(run).values.tolist() == states
    assert measure.collective_state(run, high=0.9, low=0.6)[3] == "swarm"
    wide = run.assign(position=4 / 3 * run.position + 5)
    assert measure.milling(wide, box=10)[0] == pytest.approx(1)
    with pytest.raises(ValueError, match="high"):
        measure.collective_state(run, high=0.3)


def test_rounding_is_no_fluctuation_and_a_shared_spot_is_a_pair():
    rigid = np.random.default_rng(0).random((12, 2)) + np.arange(4)[:, None, None] * [0.3, 0.1]
    assert measure.correlation_length(sl.read_tracks(rigid + 5e6, fps=10)).isnull().all()
    position, velocity = [[[0.0, 0], [0, 0], [9, 9]]], [[[1.0, 0], [1, 0], [-2, 0]]]
    found = measure.velocity_correlation(
        run_of([0], np.array(position), np.array(velocity)), [0, 1]
    )
    assert found.item() == pytest.approx(0.5)


def test_they_can_be_swept_stored_and_drawn(tmp_path):
    model, grid = sl.models.Vicsek(box=5, speed=0.2), {"noise": [0, 360], "radius": [1, 2]}
    measures = [measure.speed, measure.turning_rate, measure.collective_state, measure.centroid]
    measures += [
        measure.mean_squared_displacement,
        functools.partial(measure.pair_correlation, bins=4),
    ]
    options = {"size": 60, "duration": 300, "measures": measures, "save_every": 1}
    table = sl.sweep(model, grid, window=(100, 300), store=tmp_path, **options)
    one = table.isel(noise=1, radius=0, run=0)
    run = sl.simulate(
        model.replace(noise=360), size=60, duration=300, save_every=1, seed=int(one.seed)
    )
    late = run.sel(time=slice(100, None))
    assert_allclose(one.mean_squared_displacement, measure.mean_squared_displacement(late))
    assert_allclose(one.turning_rate, measure.turning_rate(late).mean())
    assert table.collective_state.values.ravel().tolist() == ["polarised"] * 2 + ["swarm"] * 2
    assert sl.sweep(model, grid, window=(100, 300), store=tmp_path, **options).identical(table)
    assert sl.load(tmp_path).collective_state.equals(table.collective_state)
    legend = sl.plot.phase_diagram(table.collective_state, "noise", "radius").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["polarised", "swarm"]
    ax = sl.plot.curve(table.collective_state.sel(radius=1), "noise")
    assert ax.lines[0].get_ydata().tolist() == [1, 0]
    options = {"size": 60, "duration": 100, "measures": measures[1:3]}
    loop = sl.ramp(model, "noise", [0, 360], **options)
    assert loop.collective_state.values.ravel().tolist() == ["polarised", "swarm"]
    live = sl.explore_sweep(
        model, "noise", points=2, runs=1, **options | {"measures": measures[2:0:-1]}
    )
    live.wait()
    live.watch(noise=0)
    live.flock.step()
    assert not live.flock.message


def test_a_window_averages_the_centre_across_the_side_of_a_box():
    start = sl.State([[5, 3], [5.1, 3.1]], [[0.3, 0], [0.3, 0]])
    options = {"start": start, "duration": 6, "window": (0, 6), "measures": [measure.centroid]}
    table = sl.sweep(sl.models.Vicsek(speed=0.3, box=6), {"noise": [0]}, **options)
    assert_allclose(table.centroid.squeeze(), [5.95, 3.05])


class Circling(sl.SecondOrder):
    """Each animal turns at 5 radians in a unit of time."""

    def attends_to(self):
        return sl.neighbours.Everyone()

    def acceleration(self, state, mates):
        return 5 * state.velocity @ np.array([[0.0, 1], [-1, 0]])


@pytest.mark.parametrize("method", [None, "dopri5"])
def test_a_rate_comes_from_the_runs_own_steps(method, tmp_path):
    start = sl.State([[0, 0], [1, 0]], [[1, 0], [0, 1]])
    run = sl.simulate(Circling(), start, duration=100, method=method)
    sl.save(run, tmp_path / "run.nc")
    copies = sl.load(tmp_path / "run.nc"), sl.read_tracks(sl.to_dataframe(run))
    for one in (run, run.isel(time=-1), run.isel(time=[0, 70]), *copies):
        assert_allclose(measure.turning_rate(one), np.degrees(5), rtol=0.01)
        assert_allclose(measure.acceleration(one), 5, rtol=0.01)
    axes = sl.plot.focal_maps(run, bins=2)
    assert_allclose(axes[1].collections[0].get_array().compressed().mean(), -5, rtol=0.01)


def test_the_first_frame_of_a_stiff_run_has_its_acceleration():
    class Dragged(sl.models.CuckerSmale):
        def acceleration(self, state, mates):
            return 1 - 300 * state.velocity

    run = sl.simulate(Dragged(), sl.State(np.eye(2), np.zeros((2, 2))), duration=0.1)
    assert run.subdivided
    assert measure.acceleration(run).values[0] == pytest.approx(2**0.5, rel=0.03)


def test_a_run_without_its_velocities_is_differenced_as_a_recording_is():
    start = sl.State([[0, 0]], [[1, 0]])
    run = sl.simulate(Circling(), start, duration=0.5, dt=0.01, save_every=0.01)
    for name in ("velocity", "nearby_velocity"):
        assert_allclose(measure.acceleration(run.drop_vars(name))[1:-1], 5, rtol=0.01)


def test_the_displacement_of_frames_that_thin_out():
    time = np.append(0, np.outer([1, 10, 100, 1000], [1, 2, 5]))
    found = measure.mean_squared_displacement(run_of(time, time[:, None, None] * [[[3.0, 4]]]))
    assert found.lag[:6].values.tolist() == [0, 1, 2, 3, 4, 5]
    assert_allclose(found, 25 * found.lag**2, rtol=1e-6)


@pytest.mark.parametrize("box", [None, 6])
def test_a_measure_that_is_marked_per_frame_needs_no_other_frame(box):
    model = sl.models.Vicsek(speed=0.5, noise=200, box=box)
    run = sl.simulate(model, size=12, duration=30, save_every=15)
    marked = [one for name in measure.__all__ if is_per_frame(one := getattr(measure, name))]
    assert len(marked) > 15
    for function in marked:
        needs = {"group": [1.0], "shape": [run.position[0]]}.get(function.__name__[:5], [])
        parts = [function(run.isel(time=[k]), *needs) for k in range(3)]
        xr.testing.assert_allclose(xr.concat(parts, "time", join="outer"), function(run, *needs))
