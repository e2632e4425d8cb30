"""The fastest rivals, which give every replication a vector lane. They only simulate and sort, and test nothing.

Each takes a number of steps of 100 replications of the M/M/1 queue, and returns its last tile of sorted samples.
"""

import jax
import jax.numpy as jnp
import numba
import numpy as np
from numba import float32, int32, uint32
from rivals import RHO, P

EXPERIMENTS, STEPS = 8, 64
"""A tile: its lanes fill whole vectors, and it stays in the second-level cache."""


@numba.njit(fastmath=True)
def _xoshiro128_plus(a: int, b: int, c: int, d: int) -> tuple[int, int, int, int, int]:
    """Blackman and Vigna's generator: 32 bits, and the next state."""
    bits, shifted, c, d = uint32(a + d), uint32(b << 9), uint32(c ^ a), uint32(d ^ b)
    return bits, uint32(a ^ d), uint32(b ^ c), uint32(c ^ shifted), uint32(uint32(d << 11) | uint32(d >> 21))


@numba.njit(fastmath=True)
def _exponential(bits: int) -> float:
    """Minus the logarithm of a uniform, to about float32's precision, with no division and no branch."""
    uniform = np.float32(int32(uint32(bits >> 1) | 1)).view(int32)
    exponent = int32(int32(uniform - 0x3F3504F3) >> 23)
    x = np.int32(uniform - int32(exponent << 23)).view(float32) - float32(1)
    series = ((float32(-0.1000708) * x + float32(0.16033832)) * x - float32(0.17208502)) * x + float32(0.19920709)
    series = (((series * x - float32(0.24974699)) * x + float32(0.3333449)) * x - float32(0.50000275)) * x + float32(1)
    return float32(int32(31 - exponent)) * float32(0.69314718) - series * x


@numba.njit(fastmath=True)
def _advance(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, last: np.ndarray, tile: np.ndarray) -> None:
    for step in range(len(tile)):
        row = tile[step]
        for i in range(len(row)):
            gap, w, x, y, z = _xoshiro128_plus(a[i], b[i], c[i], d[i])
            service, a[i], b[i], c[i], d[i] = _xoshiro128_plus(w, x, y, z)
            wait = max(last[i] - _exponential(gap) * float32(1 / RHO), float32(0))
            row[i] = last[i] = wait + _exponential(service)


def lanewise_numba(steps: int) -> np.ndarray:
    """Numba with xoshiro128+, a polynomial logarithm and fastmath, and NumPy's SIMD sort."""
    state = np.random.default_rng(1).integers(1, 2**32, (4, EXPERIMENTS * P), np.uint32)
    last, tile = np.zeros(EXPERIMENTS * P, np.float32), np.empty((STEPS, EXPERIMENTS * P), np.float32)
    samples = tile.reshape(-1, P)
    for _ in range(steps // len(samples)):
        _advance(*state, last, tile)
        samples.sort()
    return samples


@jax.jit
def _scan(key: jax.Array, last: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    def step(response: jax.Array, drawn: jax.Array) -> tuple[jax.Array, jax.Array]:
        response = jnp.maximum(response - drawn[0] * (1 / RHO), 0) + drawn[1]
        return response, response

    key, used = jax.random.split(key)
    return key, *jax.lax.scan(step, last, jax.random.exponential(used, (STEPS, 2, last.size)))


def scanned_jax(steps: int) -> np.ndarray:
    """JAX on the CPU, with NumPy's sort, which is many times as fast as its own."""
    key, last = jax.random.key(1), jnp.zeros(EXPERIMENTS * P)
    for _ in range(steps // (EXPERIMENTS * STEPS)):
        key, last, tile = _scan(key, last)
        samples = np.sort(np.asarray(tile).reshape(-1, P))
    return samples
