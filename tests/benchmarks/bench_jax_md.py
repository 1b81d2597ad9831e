"""Vicsek's model at density 4, beside the same model on JAX-MD's neighbour lists."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax_md import partition, space

import swarmlab as sl
from tests.benchmarks.timing import race, report

SKINS = 0.25, 0.5, 0.75  # JAX-MD gets the best of these, each with its shortest list


def on_jax_md(model, start, skin, spare):
    """A function of the noise and the steps, for the last positions, or None on overflow."""
    size, (displacement, shift) = start.size, space.periodic(model.box)
    lists = partition.neighbor_list(
        displacement, model.box, model.radius, skin, spare, format=partition.Sparse
    )
    first = lists.allocate(jnp.asarray(start.position))

    def step(noise, carry, key):
        position, heading, neighbours = carry
        neighbours = neighbours.update(position)
        own, mate = neighbours.idx
        offset = space.map_bond(displacement)(position[own], position[mate])
        is_mate = (own < size) & ((offset**2).sum(axis=1) <= model.radius**2)
        total = heading + jax.ops.segment_sum(heading[mate] * is_mate[:, None], own, size)
        turn = jnp.radians(noise) * (jax.random.uniform(key, (size,)) - 0.5)
        angle = jnp.arctan2(total[:, 1], total[:, 0]) + turn
        turned = jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=1)
        return (shift(position, model.speed * heading), turned, neighbours), None

    @functools.partial(jax.jit, static_argnums=1)
    def run(noise, steps):
        carry = jnp.asarray(start.position), jnp.asarray(start.velocity) / model.speed, first
        keys = jax.random.split(jax.random.key(0), steps)
        position, _, neighbours = jax.lax.scan(functools.partial(step, noise), carry, keys)[0]
        return position, neighbours.did_buffer_overflow

    def checked(noise, steps):
        position, overflowed = run(noise, steps)
        return None if overflowed else np.asarray(position)

    return checked


def compare(size, steps):
    model = sl.models.Vicsek(box=(size / 4) ** 0.5)
    start = sl.State(sl.simulate(model, size=size, duration=0))

    def ours(noise):
        run = sl.simulate(model.replace(noise=noise), start, duration=steps, save_every=steps)
        return run.position.values[-1]

    def with_room(skin):
        for spare in (1.1, 1.25, 1.4, 1.6, 2):
            peer = functools.partial(on_jax_md(model, start, skin, spare), steps=steps)
            if peer(model.noise) is not None:
                return peer
        raise RuntimeError("Every list overflowed")

    peers = list(map(with_room, SKINS))
    quiet = on_jax_md(model, start, SKINS[0], 2)(0.0, steps)
    np.testing.assert_allclose(quiet, ours(0.0), atol=1e-6)
    calls = [functools.partial(call, model.noise) for call in (ours, *peers)]
    fast, *slow = race(*calls, rounds=3)
    detail = f"{fast / steps * 1e3:.2f} ms a step against {min(slow) / steps * 1e3:.1f} ms"
    report(f"Vicsek, N = {size:,}: times as fast as JAX-MD", min(slow) / fast, detail, at_least=10)


compare(10**4, 40)
compare(10**5, 20)
