"""500 fish in a soldier formation, beside finite differences and a dense solver."""

import numpy as np
from scipy.optimize import brentq

import swarmlab as sl
from tests.benchmarks.timing import race, report

SIZE, model = 500, sl.models.LiLukeman()
d = brentq(lambda x: 0.5 * np.exp(-x / 50) - np.exp(-x) - 0.1**0.5, 0, 5, xtol=1e-15)
state = sl.State(-d * np.arange(SIZE)[:, None] * np.array([1, 3]) / 10**0.5, [[0.2, 0.2]] * SIZE)
stiffness = np.exp(-d) - 0.01 * np.exp(-d / 50), 0.1**0.5 / d
exact = np.array([0, -0.5, *np.ravel([np.roots([1, 0.5, k]) for k in stiffness])])
found = {}


def rate(y):
    x, v = y.reshape(2, SIZE, 2)
    r = x[:-1] - x[1:]
    s = np.linalg.norm(r, axis=1, keepdims=True)
    push = np.vstack([[0.1, 0.1], (0.5 * np.exp(-s / 50) - np.exp(-s)) * r / s + [0, -0.2]])
    return np.ravel([v, push - 0.5 * v])


def ours():
    found["autodiff"] = sl.stability(model, state).eigenvalues


def theirs():
    y = np.ravel([state.position, state.velocity])
    columns = [(rate(y + h) - rate(y - h)) / 2e-6 for h in 1e-6 * np.eye(len(y))]
    found["finite differences"] = np.linalg.eigvals(np.transpose(columns))


fast, slow = race(ours, theirs, rounds=2)
report("Stability of 500 fish: seconds", fast, f"the peer takes {slow:.1f} s", at_most=2)
for name, values in found.items():
    report(f"  largest eigenvalue error, {name}", abs(values[:, None] - exact).min(axis=1).max())
