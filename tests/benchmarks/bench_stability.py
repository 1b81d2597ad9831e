"""A line of 500, a mill of 200, a branch and a cycle, beside finite differences and SciPy."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime, brentq, least_squares

import swarmlab as sl
from tests.benchmarks.timing import race, report
from tests.formations import mills
from tests.formations.mills import DRAG, HUMPED, QUARTER
from tests.formations.test_cycles import five_fish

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


def in_the_frame(y, turning, attraction=0.7):
    """The mill's equation in a frame that turns, written by hand."""
    x, v = y.reshape(2, -1, 2)
    r = np.roll(x, -1, axis=0) - x
    s = np.linalg.norm(r, axis=1, keepdims=True)
    push = (attraction * np.exp(-s / 50) - np.exp(-s)) * r / s - DRAG * v
    return np.ravel([v - turning * x @ QUARTER.T, push - turning * v @ QUARTER.T])


def mill_spectrum_by_differences(y, turning, attraction=0.7):
    return np.linalg.eigvals(approx_fprime(y, in_the_frame, 1e-7, turning, attraction))


def mill_of(size):
    state = mills.mill(size, mills.humped(size)[0])
    return state, np.ravel([state.position, state.velocity]), DRAG * np.tan(np.pi / size)


large, y, turning = mill_of(200)
fast, slow = race(
    lambda: found.update(autodiff=sl.stability(HUMPED, large).eigenvalues),
    lambda: found.update({"finite differences": mill_spectrum_by_differences(y, turning)}),
    rounds=3,
)
report("Stability of a mill of 200: seconds", fast, f"the peer takes {slow:.1f} s", at_most=2)
exact = mills.mill_spectrum(200, mills.humped(200)[1])
for name, values in found.items():
    report(f"  largest eigenvalue error, {name}", abs(values[:, None] - exact).min(axis=1).max())

small, y, turning = mill_of(20)


def followed():
    found["branch"] = sl.follow(HUMPED, small, "front_force.attraction", 0.3, steps=50)


def stepped():
    """As many plain steps of the parameter, which stop short of the fold and locate nothing."""
    unknowns = np.append(y, turning)
    for attraction in np.linspace(0.7, 0.42, found["branch"].sizes["step"]):
        solved = least_squares(lambda u, a=attraction: in_the_frame(u[:-1], u[-1], a), unknowns)
        unknowns = solved.x
        mill_spectrum_by_differences(unknowns[:-1], unknowns[-1], attraction)


followed()
fast, slow = race(followed, stepped, rounds=2)
points, special = found["branch"].sizes["step"], int((found["branch"].bifurcation != "").sum())
detail = f"{points} points, {special} of them special; the peer takes {slow:.1f} s"
report("A branch of a mill of 20: seconds", fast, detail, at_most=5)

five, guess, period = five_fish()


def shot():
    """Shooting in the frame that turns, with the period and the frame's rate as unknowns."""

    def gap(unknowns):
        y, (time, turning) = unknowns[:-2], unknowns[-2:]
        options = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-10}
        solved = solve_ivp(lambda _, y: in_the_frame(y, turning, 10), (0, time), y, **options)
        return solved.y[:, -1] - y

    first = [*np.ravel([guess.position, guess.velocity]), period, DRAG * np.tan(np.pi / 5)]
    solved = least_squares(gap, first, x_scale="jac", max_nfev=100)
    found["shooting"] = solved.x[-2], abs(solved.fun).max()


sl.find_cycle(five, guess, period)
fast, slow = race(lambda: found.update(cycle=sl.find_cycle(five, guess, period)), shot, rounds=1)
detail = f"period {found['cycle'].period:.5f}; the peer takes {slow:.1f} s"
detail += ", for {:.5f} with a gap of {:.0e}".format(*found["shooting"])
report("A cycle of five fish: seconds", fast, detail, at_most=5)
