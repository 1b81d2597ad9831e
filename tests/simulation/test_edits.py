"""An edit takes effect in every engine, wherever it is made, and a store then refuses."""

import importlib
import subprocess
import sys

import numpy as np
import pytest

import swarmlab as sl

MODEL = """
import jax, jax.numpy as jnp, numpy as np, swarmlab as sl
class Mine(sl.FirstOrder):
    gain: float = sl.parameter(1.0)
    def attends_to(self):
        return sl.neighbours.Everyone()
    def velocity(self, state, mates):
        return -self.gain * ({})
"""
X = "state.position"
# For each way to reach a number K: the cell that is run again, and the equation's K x.
EDITS = {
    "a global": ("k = K", f"k * {X}"),
    "an array changed in place": ("a = globals().get('a', np.ones(1)); a[0] = K", f"a[None] * {X}"),
    "grad": ("def U(x): return K * (x**2).sum() / 2\nforce = jax.grad(U)", f"force({X})"),
    "vmap": ("force = jax.vmap(lambda x: K * x)", f"force({X})"),
    "jit": ("force = jax.jit(lambda x: K * x)", f"force({X})"),
    "a helper's __init__": ("class Help:\n def __init__(self): self.k = K", f"Help().k * {X}"),
    "a spline": (
        "from scipy.interpolate import CubicSpline\nspline = CubicSpline([0, 1], [0, K])",
        f"jnp.asarray(spline.c)[2, 0] * {X}",
    ),
    "a module's attribute": (
        "import lab.forces; lab.forces.pull = lambda x: K * x",
        f"lab.forces.pull({X})",
    ),
    "an import inside a function": (
        "import lab.forces; lab.forces.k = K\ndef f(x):\n from lab.forces import k\n return k * x",
        f"f({X})",
    ),
}
ONE = sl.State([[1.0]])


@pytest.fixture
def lab(tmp_path, monkeypatch):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "forces.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("lab.forces")
    del sys.modules["lab"], sys.modules["lab.forces"]


def notebook(edit):
    """A model, and a function that runs the edited cell again with another K."""
    source, equation = EDITS[edit]
    exec(MODEL.format(equation), cell := {"__name__": "__main__"})
    return cell["Mine"](), lambda k: exec(source.replace("K", str(k)), cell)


def speed(run):
    return run.velocity.isel(space=0)


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_takes_effect_in_a_store_too(edit, lab, tmp_path, compilations):
    model, set_k = notebook(edit)
    options = {"start": ONE, "duration": 0.1, "measures": [speed], "store": tmp_path / "store"}
    for k in (1, 2):
        set_k(k)
        assert sl.simulate(model, ONE, duration=0).velocity.item() == pytest.approx(-k)
        assert sl.advance(model, ONE).position.item() == pytest.approx(np.exp(-0.01 * k))
        assert sl.stability(model, sl.State([[0.0]])).eigenvalues[0] == pytest.approx(-k)
    first = sl.sweep(model, {}, **options)
    set_k(2)
    with compilations() as seen:
        assert sl.sweep(model, {}, **options).speed == first.speed
    assert not seen
    set_k(3)
    assert sl.sweep(model, {}, **options).speed == pytest.approx(-3 * np.exp(-0.3))


def test_fit_sees_a_global():
    model, set_k = notebook("a global")
    set_k(1)
    run = sl.simulate(model, sl.State([[1.0], [2.0]]), duration=1)
    for k in (1, 4):
        set_k(k)
        assert sl.fit(model.replace(gain=0.7), run, ["gain"]).model.gain == pytest.approx(1 / k)


def test_an_edited_custom_derivative_takes_effect():
    exec(MODEL.format(f"f({X})"), cell := {"__name__": "__main__"})
    for k in (1, 2):
        exec(f"f = jax.custom_jvp(lambda x: x); f.defjvps(lambda t, *_: {k} * t)", cell)
        assert sl.stability(cell["Mine"](), sl.State([[0.0]])).eigenvalues[0] == -k


def test_an_edited_rule_takes_effect():
    class Near(sl.models.CuckerSmale):
        def attends_to(self):
            return sl.neighbours.Within(radius)

    state = sl.State([[0], [2]], [[0], [0]])
    for radius in (1, 3):
        assert sl.attends_to(Near(), state)[0] == ([1] if radius == 3 else [])


def test_a_patched_method_of_the_packages_own_model_takes_effect(monkeypatch):
    model, state = sl.models.CuckerSmale(), sl.State([[0], [2]], [[0], [0]])
    assert not np.any(sl.advance(model, state).velocity)
    monkeypatch.setattr(type(model), "acceleration", lambda self, state, mates: state.position)
    assert np.any(sl.advance(model, state).velocity)


def test_a_signature_is_the_same_in_another_process_and_with_other_names():
    code = """
from swarmlab.simulation.setup import RunOptions, set_up
def NAME(x):  # a comment on NAME
    x = jax.nn.relu(x) + jnp.tanh(x) + jnp.sort(x, axis=0)
    return jax.lax.cond(x.sum() > 0, jax.jit(jnp.cumsum), jnp.cumprod, x[:, 0])[:, None] * x
print(set_up(Mine(), RunOptions(duration=1)).signature)"""
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", (MODEL.format(f"NAME({X})") + code).replace("NAME", name)]
        )
        for name in ("pull", "force")
    }
    assert len(printed) == 1 and len(printed.pop()) > 10
