"""Runs the experiments of a reproduction, each on random numbers of its own."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import gpuwarm
from gpuwarm.analysis.results import Study
from gpuwarm.models.base import Model


@dataclass(frozen=True)
class Lab:
    seed: int
    most_experiments: int | None
    machine: dict[str, Any]
    """The back end, threads and memory, as keywords of the public functions."""
    progress: Callable[[float], None] = lambda _: None
    """To be told the fraction of the present chapter that is done."""

    def size(self, experiments: int) -> int:
        return min(experiments, self.most_experiments or experiments)

    def seed_for(self, *setting: object) -> int:
        """A seed that depends on the setting, and not on what ran before it."""
        return int.from_bytes(hashlib.sha256(" ".join(map(str, (self.seed, *setting))).encode()).digest()[:8])

    def call(self, function: Callable[..., Any], model: Model | str, trial: int = 0, **options: Any) -> Any:
        """One of the public functions that simulate."""
        return function(model, seed=self.seed_for(model, trial, options), **options, **self.machine)

    def study(self, model: Model | str, experiments: int, **options: Any) -> Study:
        return self.call(gpuwarm.study, model, experiments=self.size(experiments), **options)

    def cuts(self, model: Model | str, experiments: int, **options: Any) -> np.ndarray:
        """Each experiment's truncation point, or infinity where it found none."""
        points = self.study(model, experiments, **options).truncation_points
        return np.where(np.ma.getmaskarray(points), np.inf, points.data)

    def simulate(self, model: Model | str, replications: int, observations: int) -> np.ndarray:
        return self.call(gpuwarm.simulate, model, replications=replications, observations=observations)
