"""Li's mill in closed form, and small models that turn."""

import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq, linear_sum_assignment

import swarmlab as sl
from swarmlab.models import Exponential, LiLukeman

DRAG, QUARTER = 0.5, np.array([[0, -1.0], [1, 0]])


class Sloped(sl.Parameters):
    slope: float = sl.parameter(0.0)

    def __call__(self, x):
        return 1 + self.slope * x


def fish(force, dimension=2):
    return LiLukeman((0.0,) * dimension, (0.0,) * dimension, DRAG, force)


HUMPED = fish(Exponential(0.7, 50, 1, 1))


def stiffness(size, drag=DRAG):
    return drag**2 / (2 * np.cos(np.pi / size) ** 2)


def humped(size, attraction=0.7, drag=DRAG):
    """The wider mill's spacing under HUMPED, and the force's slope there."""
    d = brentq(
        lambda d: attraction * np.exp(-d / 50) - np.exp(-d) - stiffness(size, drag) * d,
        1.8,
        50,
        xtol=1e-15,
    )
    return d, np.exp(-d) - attraction / 50 * np.exp(-d / 50)


def cycle(size):
    return {i: [(i + 1) % size] for i in range(size)}


def ring(size, radius, rate):
    angle = 2 * np.pi * np.arange(size) / size
    position = radius * np.column_stack([np.cos(angle), np.sin(angle)])
    return sl.State(position, rate * position @ QUARTER.T)


def mill(size, spacing):
    return ring(size, spacing / (2 * np.sin(np.pi / size)), DRAG * np.tan(np.pi / size))


def mill_spectrum(size, slope, drag=DRAG):
    """One 4 × 4 problem for each wave round the ring, in radial and tangential components."""
    half, one = np.pi / size, np.eye(2)
    rate, link = drag * np.tan(half), np.array([-np.sin(half), np.cos(half)])
    force = slope * np.outer(link, link) + stiffness(size, drag) * (one - np.outer(link, link))
    onward = np.cos(2 * half) * one + np.sin(2 * half) * QUARTER
    values = []
    for wave in range(size):
        spring = force @ (onward * np.exp(2j * half * wave) - one)
        spring += rate**2 * one - drag * rate * QUARTER
        matrix = np.block([[0 * one, one], [spring, -drag * one - 2 * rate * QUARTER]])
        values += list(np.linalg.eigvals(matrix))
    return np.array(values)


def mill_rate(size, slope, drag=DRAG):
    """The largest real part, without the rotation and the two translations."""
    values = mill_spectrum(size, slope, drag)
    neutral = 1j * drag * np.tan(np.pi / size) * np.array([0, 1, -1])
    return np.delete(values, linear_sum_assignment(abs(neutral[:, None] - values))[1]).real.max()


class Vortices(sl.FirstOrder):
    """Point vortices. Thomson's ring of them is neutral up to six, and unstable from eight."""

    strength: float = sl.parameter(1.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def velocity(self, state, mates):
        return -self.strength * mates.sum(1 / mates.squared_distance, mates.offset) @ QUARTER.T


class Circlers(sl.FirstOrder):
    """Each heads along its own angle, which turns steadily and is drawn to the others'."""

    turning: float = sl.parameter(0.5)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def velocity(self, state, mates):
        heading = jnp.stack([jnp.cos(state["angle"]), jnp.sin(state["angle"])], axis=1)
        return heading + mates.mean(mates.offset)

    def rates(self, state, mates):
        return {"angle": self.turning + mates.mean(jnp.sin(mates.relative(state["angle"])))}


class Tethered(sl.SecondOrder):
    """Self-propelled, and drawn to one point by a spring."""

    centre: float = sl.parameter(3.0)

    def attends_to(self):
        return sl.neighbours.Everyone()

    def acceleration(self, state, mates):
        drive = 1 - (state.velocity**2).sum(axis=1, keepdims=True)
        return drive * state.velocity - 4 * (state.position - self.centre)
