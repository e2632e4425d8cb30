"""Ranks every method, and three other packages, on the same processes. It prints the ranking in docs/accuracy.md.

The other packages come with the `benchmark` extra. Any that is missing is left out, with a notice.
"""

import argparse
import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

import gpuwarm as gw
from gpuwarm import theory
from gpuwarm.detectors import catalogue
from gpuwarm.models.base import Model
from gpuwarm.models.queueing import Queue

STEADY = {
    **{name: gw.model(name) for name in ("linear-mean", "linear-variance", "exponential-mean", "arma", "damped")},
    "mm1 0.95": gw.model("mm1", rho=0.95),
    "mm1 0.8, 100 initial": gw.model("mm1", rho=0.8, initial=100),
}
UNSTEADY = {
    **{name: gw.model(name) for name in ("periodic", "non-ergodic", "growing-variance")},
    "mm1 1.1": gw.model("mm1", rho=1.1),
}
TOO_FAR = 0.2
"""A cut that leaves more distance than this is a false stop. A KS test of 100 against 100 rejects from here."""
GIVE_UP = 50_000
"""Where a single run with no steady state is ended, which lets every rule decide. Replications end at LENGTH."""
REPLICATIONS, LENGTH, STRIDE = 100, 5000, 10
"""The other packages get the mean of this data set. Two of them try every tenth cut, since they are quadratic."""


@dataclass
class Outcome:
    cuts: np.ndarray
    """Those that were found."""
    experiments: int
    observations: float
    """The mean number in an experiment, over all of its replications."""


def pymbar(series: np.ndarray) -> int | None:
    from pymbar.timeseries import detect_equilibration

    return detect_equilibration(series, nskip=STRIDE)[0]


def red(series: np.ndarray) -> int | None:
    from red import detect_equilibration_window

    return detect_equilibration_window(series)[0]


def kim_convergence(series: np.ndarray) -> int | None:
    """The two stages of its `run_length_control`: MSER-5, then the most effective samples among the rest."""
    from kim_convergence import estimate_equilibration_length, mser_m

    found, cut = mser_m(series)
    return cut + estimate_equilibration_length(series[cut:], nskip=STRIDE)[0] if found else None


def applies(method: str, model: Model) -> bool:
    if catalogue()[method].needs_model:
        return model._kernel(np.float32).homogeneous_from is not None
    return method != "relaxation" or isinstance(model, Queue)


def ours(model: Model, method: str, experiments: int, **options: object) -> Outcome:
    if model in UNSTEADY.values():
        options["max_observations"] = GIVE_UP if catalogue()[method]().default_replications() == 1 else LENGTH
    study = gw.study(model, method=method, experiments=experiments, seed=1, **options)
    return Outcome(study.truncation_points.compressed(), experiments, study.observations.mean() * study.replications)


def theirs(model: Model, rule: Callable[[np.ndarray], int | None], experiments: int) -> Outcome:
    data = (gw.simulate(model, replications=REPLICATIONS, observations=LENGTH, seed=i) for i in range(experiments))
    cuts = [rule(values.mean(axis=0, dtype=np.float64)) for values in data]
    return Outcome(np.array([cut for cut in cuts if cut is not None], int), experiments, REPLICATIONS * LENGTH)


@dataclass
class Score:
    """A method's record. Each process that it applies to has the same weight."""

    label: str
    outcomes: dict[str, Outcome]

    def __post_init__(self) -> None:
        self.steady = {name: self.outcomes[name] for name in STEADY if name in self.outcomes}
        self.left = {name: theory.distances(STEADY[name], o.cuts) for name, o in self.steady.items() if o.cuts.size}
        self.early = [
            np.sum(self.left.get(name, np.zeros(0)) > TOO_FAR) / o.experiments for name, o in self.steady.items()
        ]
        self.baseless = [o.cuts.size / o.experiments for name, o in self.outcomes.items() if name in UNSTEADY]
        self.missed = [1 - o.cuts.size / o.experiments for o in self.steady.values()]
        self.distance = np.mean([left.mean() for left in self.left.values()])
        self.wrong = (sum(self.early) + sum(self.baseless) + sum(self.missed)) / len(self.outcomes)

    def summary(self) -> list[str]:
        lengths = [
            np.median(self.steady[name].cuts) / theory.truncation_point(STEADY[name], 0.05) for name in self.left
        ]
        used = np.median([outcome.observations for outcome in self.steady.values()])
        shares = [f"{np.mean(share):.0%}" for share in (self.wrong, self.early, self.baseless, self.missed)]
        figures = f"{self.distance:.3f}", f"{np.median(lengths):.2f}", f"{float(f'{used:.2g}'):,.0f}"
        return [self.label, *shares, *figures]

    def by_process(self) -> list[str]:
        left = [f"{self.left[name].mean():.3f}" if name in self.left else "" for name in STEADY]
        cut = [f"{o.cuts.size / o.experiments:.0%}" if (o := self.outcomes.get(name)) else "" for name in UNSTEADY]
        return [self.label, *left, *cut]


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(row), "|")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=100, help="on each process, for our methods")
    parser.add_argument("--outside", type=int, default=20, help="on each process, for the other packages")
    parser.add_argument("--only", nargs="+", choices=catalogue(), help="just these of our methods, to renew their rows")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    processes, scores = STEADY | UNSTEADY, []

    entries = [(f"`{method}`", method, {}) for method in catalogue()]
    entries.append((f"`mser5`, {REPLICATIONS} replications", "mser5", {"replications": REPLICATIONS}))
    for label, method, options in entries:
        if arguments.only and method not in arguments.only:
            continue
        print(label, file=sys.stderr)
        suited = {name: m for name, m in processes.items() if applies(method, m)}
        run = {"experiments": arguments.experiments, "threads": arguments.threads, **options}
        scores.append(Score(label, {name: ours(model, method, **run) for name, model in suited.items()}))
    outside = {"pymbar": pymbar, "red-molsim": red, "kim-convergence": kim_convergence}
    for label, rule in () if arguments.only else outside.items():
        installed = find_spec(rule.__name__)
        print(label if installed else f"{label} is not installed, so it is left out", file=sys.stderr)
        if installed:
            scores.append(Score(label, {name: theirs(m, rule, arguments.outside) for name, m in processes.items()}))

    # A method that does not apply to every process goes last, with no rank.
    scores.sort(key=lambda score: (len(score.outcomes) < len(processes), round(score.wrong, 2), score.distance))
    ranks = [str(rank) if len(score.outcomes) == len(processes) else "" for rank, score in enumerate(scores, 1)]
    header = "Rank,Method,Wrong,Early stop,Cut with no steady state,No answer,Distance left,Cut / exact,Observations"
    print_table(header.split(","), [[rank, *score.summary()] for rank, score in zip(ranks, scores, strict=True)])
    print_table(["Method", *processes], [score.by_process() for score in scores])


if __name__ == "__main__":
    main()
