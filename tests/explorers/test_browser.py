import ast

import pytest

from tests import browser

CELLS = {
    "setup": "import ipywidgets, swarmlab as sl\nmodel = sl.models.CristianiFrascaPiccoli()",
    "flock": "sl.explore(model)",
    "tank": """class Tank(sl.models.CuckerSmale):
    wall: sl.Disc = sl.parameter(sl.Disc(radius=2))
variables = {"leads": [False, True, True], "present": [True, True, False]}
start = sl.State([[-1, 0], [1, 0], [-1.5, 0]], [[0, 1]] * 3, variables=variables)
sl.explore(Tank(), start, colour="leads")""",
    "weights": "sl.explore(sl.models.BernardiScianna(), size=10)",
    "map": "sl.explore_sweep(sl.models.Vicsek(box=5), ('noise', 'speed'), size=10, duration=5, "
    "points=3, runs=1)",
    "vee": """places = [[-2, 2], [-1, 1], [0, 0], [-1, -1], [-2, -2]]
chain = {0: [1], 1: [2], 3: [2], 4: [3]}
sl.explore_stability(sl.models.SteelOlfatiSaber(), sl.State(places, [[1, 0]] * 5), chain)""",
    "mill": """import numpy as np
x, y = 4 * np.cos(np.arange(6) * np.pi / 3), 4 * np.sin(np.arange(6) * np.pi / 3)
fish = sl.models.LiLukeman(thrust=0, front_force=sl.models.Exponential(0.7))
sl.explore_stability(fish, sl.State(np.c_[x, y], 0.3 * np.c_[-y, x]))""",
    "button": """button, out = ipywidgets.Button(description="Show"), ipywidgets.Output()
button.on_click(out.capture()(lambda _: display(sl.explore(model))))
ipywidgets.VBox([button, out])""",
}
# The number of pixels of one colour, and the middle of them as shares of the width and height.
PATCH = """(canvas, wanted) => {
    const { width, height } = canvas;
    const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
    let [count, x, y] = [0, 0, 0];
    for (let k = 0; k < width * height; k++) {
        const isKey = k % width > width - 30;
        if (!isKey && wanted.every((value, c) => data[4 * k + c] === value))
            [count, x, y] = [count + 1, x + (k % width) / width, y + k / width / height];
    }
    return [count, x / count, y / count];
}"""
BLUE, ORANGE = [0, 114, 178], [213, 94, 0]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    browser.need_chromium()
    with browser.lab(tmp_path_factory.mktemp("lab")) as running:
        running.open(CELLS["setup"], "")
        running.run(0)
        yield running
        assert not running.outside
        assert not [error for error in running.errors if "blob:" in error]  # from our own module


def show(lab, name):
    """Run some code in the one cell that all the tests share, and call its result `live`."""
    *before, last = CELLS[name].split("\n")
    source = "\n".join(["previous = globals().get('live')", *before, f"live = {last}", "live"])
    lab.page.evaluate(
        "text => jupyterapp.shell.currentWidget.model.cells.get(1).sharedModel.setSource(text)",
        source,
    )
    lab.run(1)


def value(lab, expression):
    return ast.literal_eval(lab.ask(expression))


def at_rest(lab, expression):
    """A value from the kernel, once it has stopped changing. It must then stay as it is."""
    seen = [None, lab.ask(expression)]
    while seen[-1] != seen[-2]:
        assert len(seen) < 30, seen
        lab.page.wait_for_timeout(600)
        seen.append(lab.ask(expression))
    return ast.literal_eval(seen[-1])


def test_play_and_drag_a_slider(lab):
    show(lab, "flock")
    lab.wait_for_flock("time == 0")
    canvas = lab.page.locator(browser.FLOCK)
    before = canvas.evaluate("canvas => canvas.toDataURL()")
    lab.press("Play")
    lab.wait_for_flock("time > 8")
    spread = "float(sl.measure.nearest_neighbour_distance(live.run)[-1].mean())"
    assert canvas.evaluate("canvas => canvas.toDataURL()") != before
    assert value(lab, spread) > 5  # the kernel answers while it plays

    lab.drag_slider("spacing", 0.1)
    assert at_rest(lab, "live.model.spacing") == pytest.approx(2.9, abs=0.4)
    lab.wait_for_flock(f"time > {value(lab, 'live.run.ended_at') + 8}")
    assert value(lab, spread) < 3

    show(lab, "flock")
    lab.wait_for_flock("time == 0")
    stopped = lab.ask("previous.run.ended_at")
    lab.page.wait_for_timeout(500)
    assert value(lab, "previous.closed") and lab.ask("previous.run.ended_at") == stopped


@pytest.mark.parametrize(
    ("shares", "pace"),
    [
        ([0.9, 0.1, 0.4], {"steps": 15}),
        ([0.1, 0.2, 0.3, 0.4], {"steps": 2, "pause": 120}),
        ([1.1, -0.1], {}),
        ([-0.1, 1.1], {}),
    ],
    ids=["fast", "slowly", "to the bottom", "to the top"],
)
def test_after_a_drag_the_page_the_model_and_the_code_agree(lab, shares, pace):
    show(lab, "weights")
    lab.wait_for_flock("time == 0")
    lab.drag_slider("attraction, ", *shares, **pace)
    names = ["repulsion", "alignment", "attraction"]
    weights = at_rest(lab, f"[getattr(live.model, name) for name in {names}]")
    assert weights[2] == pytest.approx(min(max(shares[-1], 0), 1), abs=0.02)
    assert sum(weights) == pytest.approx(1) and weights[0] == pytest.approx(weights[1] * 35 / 62)
    for name, weight in zip(names, weights, strict=True):
        handle = lab.slider(f"{name}, ").locator(".noUi-handle")
        assert float(handle.get_attribute("aria-valuenow")) == pytest.approx(weight, abs=0.051)
        assert float(lab.box(f"{name}, ").input_value()) == pytest.approx(weight, rel=1e-5)
    assert value(lab, "(exec(live.code, space := {}), space['model'] == live.model)[1]")


def test_typing_a_value_and_resetting_the_sliders(lab):
    show(lab, "flock")
    box = lab.box("spacing")
    for typed in ("77.125", "-3"):
        box.fill(typed)
        box.press("Enter")
    lab.page.get_by_text("spacing must be").wait_for()
    assert at_rest(lab, "live.model.spacing") == float(box.input_value()) == 77.125
    lab.press("Reset sliders")
    lab.until("live.model == model")
    lab.slider("spacing").locator(".noUi-handle").press("ArrowRight")
    assert at_rest(lab, "live.model.spacing - model.spacing") == pytest.approx(0.1)


def test_colours_reach_the_canvas_and_the_view_can_be_steered(lab):
    show(lab, "tank")
    lab.wait_for_flock("time == 0")
    canvas = lab.page.locator(browser.FLOCK)
    (count, left, y), (other, right, _) = (canvas.evaluate(PATCH, rgb) for rgb in (BLUE, ORANGE))
    assert min(count, other) > 5 and left + right == pytest.approx(1, abs=0.01)  # none is absent
    assert 0.2 < left < 0.45

    lab.drag(canvas, (0.5, 0.3), (0.6, 0.3))
    assert canvas.evaluate(PATCH, BLUE)[1] == pytest.approx(left + 0.1, abs=0.01)
    canvas.press("Home")
    canvas.press("+")
    assert canvas.evaluate(PATCH, BLUE)[1] == pytest.approx(0.5 - 1.3 * (0.5 - left), abs=0.01)
    canvas.press("Home")
    lab.drag(canvas, (right, y))
    lab.wait_for_flock("chosen === '1'")
    lab.page.locator("select", has_text="Follow an animal").select_option("Follow an animal")
    orange = f"({PATCH})(document.querySelector('{browser.FLOCK}'), {ORANGE})"
    lab.page.wait_for_function(f"Math.abs({orange}[1] - 0.5) < 0.01")
    canvas.press("+")
    canvas.dblclick(position={"x": 40, "y": 60})  # undoes the zoom, and keeps following
    assert at_rest(lab, "live._chosen") == 1
    assert lab.page.evaluate(orange)[1] == pytest.approx(0.5, abs=0.01)


def test_click_and_zoom_a_map(lab):
    def ready():
        lab.until("live.message.startswith('9 of 9')")
        lab.page.locator(f"{browser.PICTURE}[aria-busy=false] svg").wait_for()

    show(lab, "map")
    ready()
    picture = lab.page.locator(browser.PICTURE)
    lab.drag(picture, (0.7, 0.5))
    lab.wait_for_flock("time > 0")
    assert value(lab, "live.flock.run.seed == int(live.table.seed[2, 1, 0])")
    picture.press("ArrowDown")
    lab.until("live.flock.run.seed == live.table.seed[2, 0, 0]")

    lab.drag(picture, (0.52, 0.3), (0.7, 0.7))
    lab.until("live.table is not None and live.table.noise.values.tolist() == [180, 270, 360]")
    lab.press("Back")
    lab.until("live.table is not None and live.table.noise[0] == 0")
    lab.drag_slider("radius", 0.1, 0.3)
    radius = at_rest(lab, "live.model.radius")
    ready()
    assert radius != 1 and value(lab, "live.flock.model.radius") == radius
    assert value(lab, "(exec(live.code, space := {}), space['table'].identical(live.table))[1]")


def test_an_explorer_that_a_button_shows_is_live(lab):
    show(lab, "button")
    lab.press("Show")
    lab.press("Play")
    lab.wait_for_flock("time > 0")
    lab.press("Pause")


def test_a_flock_appears_though_its_script_was_too_slow_to_load(lab):
    lab.page.evaluate("""() => {
        const usual = URL.createObjectURL;
        URL.createObjectURL = (blob) => {
            URL.createObjectURL = usual;
            const wait = "await new Promise((done) => setTimeout(done, 2500));";
            return usual(new Blob([wait, blob], { type: blob.type }));
        };
    }""")
    show(lab, "flock")
    lab.wait_for_flock("time == 0")
    lab.until("live._surface._answered")
    assert value(lab, "live._canvas.calls") > 1  # so the first one did fail


def test_a_brisk_drag_keeps_the_v(lab):
    show(lab, "vee")
    lab.drag_slider("squared spacing", -0.1, 1.1, steps=2)
    lab.until("live.model.squared_spacing == 5 and not live._picture.drawing.busy")
    shape = value(lab, "((live.state.position - live.state.position[2]) / 2.5**0.5).tolist()")
    assert sum(shape, []) == pytest.approx(sum(value(lab, "places"), []), abs=1e-6)


def test_a_mill_plays_until_a_drag_takes_it_past_its_fold(lab):
    show(lab, "mill")
    lab.wait_for_flock("time > 1")
    lab.drag_slider("attraction, A", 0.2, steps=2)
    lab.page.get_by_text("because it folds back there").wait_for()
    lab.page.locator(browser.FLOCK).wait_for(state="hidden")
    lab.drag_slider("attraction, A", 0.9, steps=2)
    lab.page.locator(browser.FLOCK).wait_for()
    assert value(lab, "live.result.verdict") == "stable"


def test_a_panel_says_when_it_has_lost_its_kernel(lab):
    show(lab, "flock")
    lab.wait_for_flock("time == 0")
    notice = lab.page.locator(".swarmlab-lost")
    assert not notice.count()
    lab.page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    try:
        notice.first.wait_for(timeout=30_000)
    finally:
        lab.run(0)
