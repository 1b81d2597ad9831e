"""A store gives fresh numbers after any edit that matters, and reuses its runs otherwise."""

import re
import sys

import pytest
import xarray as xr

import swarmlab as sl

SOURCE = """
import functools, jax, jax.numpy as jnp, numpy as np, pandas as pd, swarmlab as sl

DRAG, SPREAD, CUT = 0.1, 1.0, 0.9
WEIGHTS, OPTIONS, NAMES = np.ones(4), {"power": 1}, {"x", "y"}
TABLE = pd.DataFrame({"scale": [1.0]})

def soft(x):
    return jnp.tanh(x)

class Force(sl.Parameters):
    rest: float = sl.parameter(1.0)
    def __call__(self, x):
        return soft(x - self.rest)

class Mine(sl.SecondOrder):
    gain: float = sl.parameter(1.0)
    force: Force = sl.parameter(Force())
    def attends_to(self):
        return sl.neighbours.Nearest(3)
    def acceleration(self, state, mates):
        pull = mates.mean(self.force(mates.distance), mates.direction)  # a comment
        return self.gain * pull - DRAG * state.velocity

def start(size, rng):
    return sl.State(SPREAD * rng.normal(size=(size, 2)), np.zeros((size, 2)))

class Scaler:
    factor = 1.0
    def __init__(self, shift): self.shift = shift
    def __call__(self, x): return self.factor * x + self.shift + self.extra
    @property
    def extra(self): return 0.0

scaler = Scaler(0.0)

@functools.cache
def offset(): return 0.00

def inner(x, times=1): return times * x
def outer(x): return inner(x) if x.size else outer(x)
def shifted(by): return lambda x: x + by
shift, compiled = shifted(0), jax.jit(lambda x: 1 * x)

def width(run):
    import lab
    x = outer(run.position.isel(time=-1).sel(space=sorted(NAMES)).values)
    x = np.minimum(abs(x), CUT) * WEIGHTS[:, None] ** 1 * TABLE.scale[0]
    return float(compiled(scaler(shift(x.sum() ** OPTIONS["power"])))) + offset() + lab.BIAS
"""
EDITS = {
    "the equation": ("self.gain * pull", "self.gain * pull * (1 + 1e-6)"),
    "the equation, late": ("gain * pull", "gain * pull * jnp.where(state.time > 0.5, 2, 1)"),
    "the equation, at one point": ("self.gain * pull", "jnp.minimum(self.gain, 1.5) * pull"),
    "the rule": ("Nearest(3)", "Nearest(1)"),
    "the model's global": ("= 0.1,", "= 0.2,"),
    "the model's helper": ("tanh", "sinh"),
    "a force's default": ("rest: float = sl.parameter(1.0)", "rest: float = sl.parameter(2.0)"),
    "the usual step": ("    def attends_to", "    usual_dt = 0.25\n    def attends_to"),
    "an event": (
        "    def attends_to",
        "    def events(s, a, b): return {'e': b.time > 0.5}\n    def attends_to",
    ),
    "the start": ("rng.normal(", "rng.uniform("),
    "the start's global": ("1.0, 0.9", "0.5, 0.9"),
    "the start, in one run": (
        "rng.normal(size=(size, 2))",
        "rng.normal(size=(size, 2)) * (1 + (rng.bit_generator.seed_seq.entropy > 0))",
    ),
    "the measure": ("x.sum()", "x.max()"),
    "a threshold": ("0.9", "0.8"),
    "an array": ("np.ones(4)", "np.arange(4)"),
    "a dict": ('"power": 1', '"power": 2'),
    "a set": ('{"x", "y"}', '{"x"}'),
    "a table": ("[1.0]", "[2.0]"),
    "a helper's helper": ("times * x", "times * x / 2"),
    "a helper's default": ("times=1", "times=0.5"),
    "a closure": ("shifted(0)", "shifted(1)"),
    "a cached helper": ("0.00", "0.01"),
    "a compiled helper": ("1 * x", "3 * x"),
    "an object": ("Scaler(0.0)", "Scaler(1.0)"),
    "a class attribute": ("factor = 1.0", "factor = 2.0"),
    "a method": ("x + self.shift", "x + 1 + self.shift"),
    "a property": ("return 0.0\n", "return 1.0\n"),
    "a module": ("def width", "import lab; lab.BIAS = 1\ndef width"),
}


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    (tmp_path / "lab.py").write_text("BIAS = 0")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("lab", None)


def swept(folder, edit=("", ""), over=None, **options):
    assert edit[0] in SOURCE
    exec(SOURCE.replace(*edit), cell := {"__name__": "__main__"})
    options = {"size": 4, "duration": 1, "runs": 2, "measures": [cell["width"]]} | options
    options = {"method": "euler", "dt": cell["Mine"].usual_dt, "start": cell["start"]} | options
    return sl.sweep(cell["Mine"](), over or {"gain": [1, 2]}, store=folder, **options)


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_gives_fresh_numbers_and_loses_nothing(edit, tmp_path, capsys):
    first = swept(tmp_path)
    second = swept(tmp_path, EDITS[edit])
    assert (second.width != first.width).any()
    xr.testing.assert_identical(second, swept(None, EDITS[edit]))
    xr.testing.assert_equal(sl.load(tmp_path), second)
    (line,) = capsys.readouterr().err.splitlines()
    xr.testing.assert_equal(sl.load(re.search(r"load\('(.*)'\)", line)[1]), first)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "seed"),
        ({"dt": 0.02}, "dt"),
        ({"duration": 2}, "duration"),
        ({"window": (0, 0.5)}, "window"),
        ({"graph": {0: [1]}}, "graph"),
        ({"start": sl.State([[0, 0], [1, 0], [2, 1], [0, 3]], [[0, 0]] * 4)}, "start"),
    ],
)
def test_another_option_is_named_and_the_earlier_runs_are_found_again(
    change, words, tmp_path, capsys, computed
):
    first = swept(tmp_path)
    assert (swept(tmp_path, **change).width != first.width).any()
    assert words in capsys.readouterr().err.partition("Computing")[0]
    xr.testing.assert_identical(swept(tmp_path), first)
    assert len(computed) == 8


def test_a_comment_or_a_renamed_value_carries_on(tmp_path, computed, capsys):
    first = swept(tmp_path)
    swept(tmp_path, ("def inner", "# a comment\n\ndef inner"))
    more = swept(tmp_path, ("pull", "spring"), runs=3)
    xr.testing.assert_equal(more.isel(run=slice(2)), first)
    assert len(computed) == 6 and not capsys.readouterr().err


def test_new_points_under_other_code_are_kept_apart(tmp_path):
    swept(tmp_path)
    swept(tmp_path, over={"gain": [3]})
    assert sl.load(tmp_path).gain.values.tolist() == [1, 2, 3]
    swept(tmp_path, EDITS["the rule"], over={"gain": [4]})
    assert sl.load(tmp_path).gain.values.tolist() == [4]


@pytest.mark.parametrize(
    "edit",
    [
        (
            "def width(run):",
            "import threading; LOCK = threading.Lock()\ndef width(run):\n    LOCK.locked()",
        ),
        ("abs(x), CUT", "abs(x), globals()['CUT']"),
        (
            "DRAG * state.velocity",
            "jax.pure_callback(lambda v: DRAG * v, state.velocity, state.velocity)",
        ),
    ],
)
def test_what_cannot_be_keyed_is_computed_again(edit, tmp_path, computed):
    xr.testing.assert_identical(swept(tmp_path, edit), swept(tmp_path, edit))
    assert len(computed) == 8


def test_a_users_own_search_is_keyed(tmp_path):
    rule = """class Own(sl.neighbours.Nearest):
    def search(self, state, box): return sl.neighbours.Nearest(K).search(state, box)
class Mine("""
    source = "class Mine(", rule
    results = []
    for count in ("1", "3"):
        text = (
            SOURCE.replace(*source)
            .replace("sl.neighbours.Nearest(3)", "Own(2)")
            .replace("(K)", f"({count})")
        )
        results.append(swept(tmp_path, (SOURCE, text)).width)
    assert (results[0] != results[1]).any()


def test_an_edited_function_among_the_swept_values_is_a_new_point(tmp_path, computed):
    swept(tmp_path, over=[{"force": lambda x: x - 1}, {"force": lambda x: x - 2}], runs=1)
    computed.clear()
    over = [{"force": lambda x: x - 2}, {"force": lambda x: x - 3}]
    xr.testing.assert_equal(swept(tmp_path, over=over, runs=1), swept(None, over=over, runs=1))
    assert computed == [(1, 0)] and sl.load(tmp_path).width.size == 3
