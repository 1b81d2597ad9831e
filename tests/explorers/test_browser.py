import pytest

from tests import browser

TANK = """class Tank(sl.models.CuckerSmale):
    wall: sl.Disc = sl.parameter(sl.Disc(radius=2))
variables = {"leads": [False, True, True], "present": [True, True, False]}
start = sl.State([[-1, 0], [1, 0], [-1.5, 0]], [[0, 1]] * 3, variables=variables)
sl.explore(Tank(), start, colour="leads")"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    browser.need_chromium()
    with browser.lab(tmp_path_factory.mktemp("lab")) as running:
        running.open(
            "import swarmlab as sl\nmodel = sl.models.CristianiFrascaPiccoli()",
            "previous = globals().get('live')\nlive = sl.explore(model)\nlive",
            "live.close()\nswept = sl.explore_sweep(model, 'spacing', runs=2, points=3, "
            "duration=5)\nswept",
            TANK,
            "live = sl.explore(sl.models.BernardiScianna(), size=10)\nlive",
        )
        running.run(0)
        yield running
        assert not running.outside
        assert not [error for error in running.errors if "blob:" in error]  # from our own module


def test_play_and_move_a_slider(lab):
    def picture():
        return lab.page.locator(browser.FLOCK).evaluate("canvas => canvas.toDataURL()")

    lab.run(1)
    lab.wait_for_flock("time == 0")
    before = picture()
    lab.press("Play")
    lab.wait_for_flock("time > 8")
    spread = "float(sl.measure.nearest_neighbour_distance(live.run)[-1].mean())"
    assert picture() != before and float(lab.ask(spread)) > 5  # the kernel answers while it plays

    lab.slide("spacing", 0.1)
    lab.wait_for_flock("changes > 0")
    moved_at = float(lab.ask("live.run.ended_at"))
    lab.wait_for_flock(f"time > {moved_at + 8}")
    assert moved_at > 8 and float(lab.ask("live.model.spacing")) == pytest.approx(2.9, abs=0.4)
    assert float(lab.ask(spread)) < 3

    lab.run(1)
    lab.wait_for_flock("time == 0")
    stopped = lab.ask("previous.run.ended_at")
    lab.page.wait_for_timeout(500)
    assert lab.ask("previous.closed") == "True" and lab.ask("previous.run.ended_at") == stopped


def test_a_slider_sweep(lab):
    lab.run(2)
    lab.page.get_by_text("6 of 6 runs done").wait_for()
    curve = lab.page.locator("img.widget-image")
    before, ask = curve.screenshot(), "float(swept.table.nearest_neighbour_distance[-1].mean())"
    wide = float(lab.ask(ask))
    lab.slide("neighbours", 0.98)
    for _ in range(300):
        lab.page.wait_for_timeout(200)
        if (
            lab.ask(
                "'\"neighbours\": 7' not in swept.table.parameters and swept.message.startswith('6 "
                "of 6')"
            )
            == "True"
        ):
            break
    lab.page.get_by_text("6 of 6 runs done").wait_for()
    assert float(lab.ask(ask)) < wide and curve.screenshot() != before


def test_colours_walls_and_absent_animals_reach_the_canvas(lab):
    lab.run(3)
    lab.wait_for_flock("time == 0")
    count = """(canvas, wanted) => {
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const found = [];
        for (let k = 0; k < data.length; k += 4)
            if (wanted.every((value, c) => data[k + c] === value)) found.push(k / 4 % canvas.width);
        return [found.length, Math.min(...found) / canvas.width];
    }"""
    canvas = lab.page.locator(browser.FLOCK).last
    blue, orange = (canvas.evaluate(count, rgb) for rgb in ([0, 114, 178], [213, 94, 0]))
    assert blue[0] > 100 and 0.2 < blue[1] < 0.45  # the left animal, besides the key's square
    assert orange[0] > 100 and 0.55 < orange[1] < 0.8  # the right one, and not the absent one


def test_a_dragged_weight_stays_and_the_others_come_to_rest(lab):
    lab.run(4)
    slider = lab.slider("attraction, ")
    slider.scroll_into_view_if_needed()
    box = slider.bounding_box()
    lab.page.mouse.move(box["x"] + 0.03 * box["width"], box["y"] + box["height"] / 2)
    lab.page.mouse.down()
    lab.page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + box["height"] / 2, steps=15)
    lab.page.mouse.up()
    weights = "live.model.repulsion, live.model.alignment, live.model.attraction"
    lab.page.wait_for_timeout(1500)
    first = lab.ask(weights)
    lab.page.wait_for_timeout(1000)
    assert lab.ask(weights) == first
    repulsion, alignment, attraction = map(float, first.strip("()").split(","))
    assert attraction == pytest.approx(0.4, abs=0.02)
    assert repulsion / alignment == pytest.approx(0.35 / 0.62)
