"""Pages that play with no Python: `animate` to HTML, and `explorable`."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import swarmlab as sl

HOSTILE = '</script><img src="x" onerror="document.title = 1"><!-- & {{ 1 }}'
MODEL = sl.models.Vicsek(box=5, speed=0.1)
GRID = {"noise": [20, 120, 240], "radius": [0.5, 1]}
OPTIONS = {"size": 40, "duration": 240}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    path = tmp_path_factory.mktemp("pages") / "page.html"
    return path, sl.explorable(MODEL, GRID, path, title=HOSTILE, text=HOSTILE, **OPTIONS)


@pytest.fixture
def page(chromium):
    context = chromium.new_context(offline=True, reduced_motion="reduce")
    page, errors, requests = context.new_page(), [], []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    context.close()
    assert not errors and len(requests) == 1 and requests[0].startswith("file:")


def drawn(page):
    frame = page.locator("canvas").evaluate(
        "({player: {scene: {frame}}}) => [frame.time, [...frame.position], frame.dimension]"
    )
    return frame[0], np.reshape(frame[1], (-1, frame[2]))


def drag_to(page, slider, share):
    box = slider.bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + box["width"] / 2, middle)
    page.mouse.down()
    page.mouse.move(box["x"] + share * box["width"], middle, steps=4)
    page.mouse.up()


def press_to(page, slider, share):
    slider.press("Home")
    for _ in range(round(share * int(slider.get_attribute("max")))):
        slider.press("ArrowRight")


@pytest.mark.parametrize("move", [drag_to, press_to])
def test_each_slider_shows_the_matching_run_at_the_same_moment(page, made, move):
    path, table = made
    page.goto(path.as_uri())
    page.get_by_label("Time", exact=True).fill("70")
    for i, j in itertools.product([2, 0, 1], [1, 0]):
        move(page, page.get_by_role("slider", name="noise"), i / 2)
        move(page, page.get_by_role("slider", name="radius"), j)
        one = table.isel(noise=i, radius=j, run=0)
        model = MODEL.replace(noise=GRID["noise"][i], radius=GRID["radius"][j])
        run = sl.simulate(model, seed=int(one.seed), save_every=1, **OPTIONS)
        time, position = drawn(page)
        assert time == 70
        assert_allclose(position, run.position.sel(time=70), atol=1e-3)
        shown = float(page.locator(".measure b").first.inner_text())
        assert shown == pytest.approx(one.polarisation.item(), rel=5e-3)


def test_a_page_plays_and_follows_its_slider_in_firefox(firefox, made):
    path, table = made
    firefox.open(path)
    assert firefox.ask("document.title") == HOSTILE
    firefox.until("$('canvas').dataset.time > 0")
    for i in (0, 2):
        firefox.drag("input[type=range]:not([aria-label=Time])", 0.5, 0.01 + 0.49 * i)
        one = table.isel(noise=i, radius=1, run=0)
        shown = float(firefox.ask("$('.measure b').textContent"))
        assert shown == pytest.approx(one.polarisation.item(), rel=5e-3)


def test_a_logarithmic_grid_is_charted_evenly(page, tmp_path):
    options = {"size": 10, "duration": 20, "runs": 1}
    sl.explorable(MODEL, {"speed": [0.001, 0.01, 0.1, 1]}, tmp_path / "log.html", **options)
    page.goto((tmp_path / "log.html").as_uri())
    places = set()
    for share in np.linspace(0, 1, 4):
        press_to(page, page.get_by_role("slider", name="speed"), share)
        dots = page.locator(".measure").first.locator(".dot").all()
        places |= {float(dot.get_attribute("cx")) for dot in dots}
    assert len(places) == 4 and np.ptp(np.diff(sorted(places))) < 0.1


def test_a_page_with_no_grid_shows_its_measures(page, tmp_path):
    table = sl.explorable(MODEL, {}, tmp_path / "one.html", size=10, duration=20, runs=1)
    page.goto((tmp_path / "one.html").as_uri())
    shown = float(page.locator(".measure b").first.inner_text())
    assert shown == pytest.approx(table.polarisation.item(), rel=5e-3)


def test_a_page_is_small_still_plain_text_and_fits_a_phone(page, made):
    assert made[0].stat().st_size < 1e6
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto(made[0].as_uri())
    assert page.title() == page.locator("h1").inner_text() == HOSTILE
    expect(page.get_by_role("slider", name="radius")).to_have_value("1")  # the model's own
    assert page.locator("#text").inner_text() == HOSTILE and not page.locator("img").count()
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    expect(page.locator("canvas")).to_have_attribute("data-time", "240")  # reduced motion
    page.get_by_role("button", name="Play").press("Enter")
    expect(page.locator("canvas")).not_to_have_attribute("data-time", "240")


def test_the_code_on_a_page_makes_it_again(page, made, tmp_path, monkeypatch):
    page.goto(made[0].as_uri())
    monkeypatch.chdir(tmp_path)
    exec(page.locator("pre").text_content(), {})
    assert (tmp_path / "page.html").read_bytes() == made[0].read_bytes()


def test_a_recording_with_gaps_plays(page, tmp_path):
    position = np.random.default_rng(0).normal(size=(30, 4, 3)).cumsum(axis=0) + 1e6
    position[10:20, 1] = np.nan
    sl.animate(sl.read_tracks(position, fps=10), tmp_path / "run.html")
    page.goto((tmp_path / "run.html").as_uri())
    page.get_by_label("Time", exact=True).fill("12")
    assert_allclose(drawn(page)[1], position[12], rtol=0, atol=1e-2)
    expect(page.locator("output")).to_have_text("t = 1.2 s")


def test_animals_at_rest_stay_in_place_when_another_is_lost(page, tmp_path):
    position = np.tile([[1.0, 1], [10, 0], [5, 8], [60, 30]], (40, 1, 1))
    position[10:30, 3] = np.nan
    sl.animate(sl.read_tracks(position, fps=10), tmp_path / "run.html", title=HOSTILE)
    page.goto((tmp_path / "run.html").as_uri())
    assert page.locator("h1").inner_text() == HOSTILE
    pixels = []
    for frame in ("0", "20"):
        page.get_by_label("Time", exact=True).fill(frame)
        pixels.append(page.locator("canvas").evaluate("c => c.player.scene.pixel([10, 0, 0])"))
    assert_allclose(*pixels, atol=0.1)


def test_a_page_has_a_sweeps_numbers_in_rising_order_and_a_flat_measure_looks_flat(page, tmp_path):
    def nearly_one(run):
        return 1 + 1e-9 * sl.measure.polarisation(run)

    groups = functools.partial(sl.measure.group_count, distance=0.5)
    measures = {"order": sl.measure.polarisation, "flat": nearly_one, "groups": groups}
    grid = {"noise": [240, 20, 60]}
    options = {"size": 40, "duration": 500, "window": (490, 500), "runs": 1, "measures": measures}
    table = sl.explorable(MODEL, grid, tmp_path / "page.html", **options)
    assert table.identical(sl.sweep(MODEL, grid, **options))
    page.goto((tmp_path / "page.html").as_uri())
    page.get_by_role("slider", name="noise").press("Home")
    calm = table.sel(noise=20, run=0)
    shown = float(page.locator(".measure b").first.inner_text())
    assert shown == pytest.approx(calm.order.item(), rel=5e-3)
    run = sl.simulate(MODEL.replace(noise=20), seed=int(calm.seed), size=40, duration=500)
    assert_allclose(drawn(page)[1], run.position[-1], atol=1e-3)
    dots = page.locator(".measure").nth(1).locator(".dot").all()
    assert np.ptp([float(dot.get_attribute("cy")) for dot in dots]) < 0.1
    code = page.locator("pre").text_content()
    assert code.startswith("# First define your own nearly_one.")
    assert "functools.partial(sl.measure.group_count, distance=0.5)" in code


@pytest.mark.parametrize(
    ("name", "advice"), [("store", "but not store"), ("speed", "on the model")]
)
def test_an_option_that_belongs_elsewhere_says_where(name, advice, tmp_path):
    with pytest.raises(TypeError, match=advice):
        sl.explorable(MODEL, GRID, tmp_path / "a.html", **{name: 1})


def test_a_page_that_is_too_large_is_refused_before_anything_runs(tmp_path):
    def never(run):
        pytest.fail("It ran")

    with pytest.raises(ValueError, match="smaller size"):
        sl.explorable(MODEL, GRID, tmp_path / "a.html", size=20_000, duration=240, measures=[never])
    with pytest.raises(ValueError, match="file type"):
        sl.explorable(MODEL, GRID, tmp_path / "a.py", measures=[never])
    assert not list(tmp_path.iterdir())


TINTS = """(canvas, [x, y]) => {
  const [left, top] = canvas.player.scene.pixel([x, y, 0]).map((value) => value * devicePixelRatio);
  return [...canvas.getContext("2d").getImageData(left, top - 3, 1, 7).data];
}"""


@pytest.mark.parametrize(("colour", "tint"), [("red", [255, 0, 0]), ([1, 2], [128, 128, 128])])
def test_trails_have_the_animals_colour_or_grey_if_they_differ(page, tmp_path, colour, tint):
    position = np.array([[[x, 0], [x, 10]] for x in range(11)], float)
    run = sl.read_tracks(position, fps=1)
    sl.animate(run, tmp_path / "run.html", trail=10, colour=colour)
    page.goto((tmp_path / "run.html").as_uri())
    page.get_by_label("Time", exact=True).fill("10")
    across = np.reshape(page.locator("canvas").evaluate(TINTS, [8.5, 0]), (-1, 4))
    assert_allclose(across[across[:, 3].argmax(), :3], tint, atol=8)
