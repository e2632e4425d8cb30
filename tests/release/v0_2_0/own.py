"""The user's code behind release 0.2.0's pins. Its digests are pinned too, so it must not be edited."""

import numpy as np

import gpuwarm as gw

MEMORY = {"fast": 0.5, "slow": np.array([0.8])}


@gw.jit
class Ward:
    def __init__(self, admissions=4.0, stay=5.0):
        self.admissions, self.stay = admissions, stay

    def init(self, replications, rng):
        return rng.integers(3, size=replications), np.zeros((replications, 3))

    def step(self, state, rng):
        def event(inner):
            clock, beds = inner
            rate = self.admissions + beds / self.stay
            clock = clock + rng.exponential(1 / rate)
            return clock, beds + np.where(rng.uniform(0, rate) < self.admissions, 1, -1) * (clock < 1)

        beds, work = state
        _, beds = gw.while_loop(lambda inner: inner[0] < 1, event, (np.zeros(len(beds)), beds))
        work = np.maximum(work - rng.gamma(2, 0.25, (len(beds), 1)), 0)
        work[:, 0] += rng.lognormal(0, 0.5, len(beds))
        return (beds, np.sort(work, axis=1)), {"beds": beds, "work": work.sum(axis=1)}


class Decay:
    def init(self, replications, rng):
        return np.full(replications, 9.0)

    def step(self, x, rng):
        x = MEMORY["fast"] * x + rng.standard_normal(len(x))
        return x, x


def decay(seed, observations, start=5.0):
    noise = np.random.default_rng(seed).normal(size=observations)
    return start * MEMORY["slow"][0] ** np.arange(observations) + noise
