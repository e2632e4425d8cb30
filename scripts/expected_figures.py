"""Checks the distribution methods against reference values from an independent NumPy implementation.

Prints the Markdown tables of docs/reproduce.md, and exits with 1 if a value is more than 4 standard errors out.
"""

import argparse
import itertools
import math
import sys

import numpy as np

import gpuwarm as gw
from gpuwarm.stats.twosample import at_level

REFERENCE_SIZE = 400
"""The references come from 400 to 1,000 experiments. Their errors are taken as those of the fewest."""
METHODS = {
    "`eickhoff` KS": {"method": "eickhoff", "test": "ks"},
    "`eickhoff` AD": {"method": "eickhoff", "test": "ad"},
    "`add` KS": {"method": "add"},
}
MEANS = {  # The mean and the standard deviation of each method's truncation point.
    gw.model("linear-mean"): [(98.6, 1.2), (99.0, 1.2), (98.8, 1.1)],
    gw.model("linear-variance"): [(2.8, 12), (8.4, 25), (2.5, 11)],
    gw.model("exponential-mean"): [(114.8, 6.3), (119.7, 6.9), (118.8, 6.3)],
    gw.model("arma"): [(223, 23), (236, 26), (239, 29)],
    gw.model("arma", start=(0, 0, 0, 0, 100)): [(158, 23), (173, 28), (175, 30)],
    gw.model("quadratic"): [(84.4, 2.5), (85.9, 2.5), (85.5, 2.3)],
    gw.model("damped"): [(153, 27), (164, 26), (185, 15)],
    gw.model("white-noise"): [(1.3, 0.7), (1.5, 0.9), (1.3, 0.6)],
    gw.model("mm1"): [(302, 117), (406, 155), (406, 178)],
    gw.model("mm1", rho=0.8, initial=100): [(599, 32), (625, 36), (615, 35)],
}
ASD_MEDIANS = {"linear-mean": 95, "linear-variance": 90, "exponential-mean": 127, "periodic": 498}
POPULATION_TIMES = {(0.8, 100, 20): (480, 540, 640), (0.8, 0, 20): (40, 40, 80), (0.95, 100, 50): (1900, 2400, 3150)}
STOREHOUSE_MEANS = {100: 0.43, 1000: 16.0, 10_000: 89.0, 100_000: 332.5}
UNSTABLE = [
    *map(gw.model, ["periodic", "non-ergodic"]),
    gw.model("mm1", rho=1.1),
    *map(gw.model, ["growing-variance", "storehouse"]),
    gw.model("storehouse", interval=200),
]
HORIZON = 11_000


class Check:
    def __init__(self, experiments: int, threads: int | None) -> None:
        self.experiments, self.threads, self.seeds = experiments, threads, itertools.count(1)
        self.scores: list[float] = []
        self.error = math.sqrt(1 / experiments + 1 / REFERENCE_SIZE)
        """The standard error of a difference of means, for a standard deviation of 1."""

    def study(self, model, **options):
        options.setdefault("experiments", self.experiments)
        return gw.study(model, seed=next(self.seeds), threads=self.threads, **options)

    def z(self, difference: float, error: float, rounding: float = 0) -> str:
        self.scores.append(math.copysign(max(abs(difference) - rounding, 0), difference) / error)
        return f"{self.scores[-1]:+z.1f}"

    def share(self, observed: float, expected: float) -> str:
        return self.z(observed - expected, math.sqrt(expected * (1 - expected)) * self.error)

    def quantile(self, points: np.ndarray, level: float, reference: float) -> tuple[float, float, str]:
        """Points are whole, so a reference is right if its level falls anywhere within its step of our cdf."""
        nearest = np.clip(level, (points < reference).mean(), (points <= reference).mean())
        return reference, np.quantile(points, level, method="inverted_cdf"), self.share(2 * level - nearest, level)

    def means(self):
        yield "Model", "Method", "Reference", "gpuwarm", "z of mean", "z of s.d.", "Distance left"
        for model, references in MEANS.items():
            for (name, options), (mean, deviation) in zip(METHODS.items(), references, strict=True):
                study = self.study(model, **options)
                points = study.truncation_points.compressed()
                ours, squares = points.std(), (points - points.mean()) ** 2
                halves = [0.5 if isinstance(value, int) else 0.05 for value in (mean, deviation)]
                yield (
                    f"`{model}`",
                    name,
                    f"{mean} ({deviation})",
                    f"{study.mean:.1f} ({ours:.1f})",
                    self.z(study.mean - mean, max(ours, deviation) * self.error, halves[0]),
                    self.z(ours - deviation, squares.std() / (2 * ours) * self.error, halves[1]),
                    f"{study.score['mean_distance']:.3f}",
                )

    def others(self):
        yield "Figure", "Reference", "gpuwarm", "z"
        counts = ", ".join(f"{at_level('ks', p, 0.05).critical / p:g}" for p in (10, 30, 50, 100, 1000))
        yield "KS critical counts at p = 10, 30, 50, 100, 1000", "7, 11, 14, 20, 61", counts, ""
        for name, median in ASD_MEDIANS.items():
            points = self.study(name, method="asd", observations=500).truncation_points.filled(500)
            yield f"`asd` on 500 of `{name}`, median", *self.quantile(points, 0.5, median)
        for (rho, initial, interval), times in POPULATION_TIMES.items():
            queue = gw.model(
                "mm1", rho=rho, service_rate=1 / rho, initial=initial, output="population", interval=interval
            )
            points = self.study(queue, method="add", ratio=3).truncation_points.compressed() * interval
            for level, time in zip((0.05, 0.5, 0.95), times, strict=True):
                name = f"`add` on the population, rho {rho}, {initial} initial: {level:.0%} point in time"
                yield name, *self.quantile(points, level, time)
        for name, options in METHODS.items():
            points = self.study("linear-variance", **options).truncation_points.compressed()
            ours = f"{(points < 50).mean():.1%}; {np.median(points[points >= 50]):g}"
            yield f"{name}, `linear-variance`: stops before 50; median of the rest", "over 90%; near 94", ours, ""
        for test, expected in (("ad", 0.19), ("ks", 0.29)):
            points = self.study("linear-variance", ratio="auto", test=test).truncation_points.compressed()
            name, early = f"`--ratio auto`, {test.upper()}, `linear-variance`", (points < 50).mean()
            yield f"{name}: stops before 50", f"{expected:.0%}", f"{early:.1%}", self.share(early, expected)
            yield f"{name}: median of the rest", "near 94", f"{np.median(points[points >= 50]):g}", ""
        for test in ("ks", "ad"):
            options = {"method": "eickhoff", "test": test, "ratio": "auto", "threads": self.threads}
            ratios = [gw.detect("white-noise", seed=seed, **options).details["ratio"] or 10**5 for seed in range(400)]
            ours = f"median {np.median(ratios):g}, mean {np.mean(ratios):.0f}"
            yield f"`--ratio auto`, {test.upper()}, `white-noise`: the ratio in 400 trials", "near 40", ours, ""
        for time, mean in STOREHOUSE_MEANS.items():
            model = gw.model("storehouse", interval=time / 10)
            last = gw.simulate(model, replications=4000, observations=10, seed=time, threads=self.threads)[:, -1]
            ours = f"{last.mean():.2f} (exact {gw.exact(model).mean(10):.2f})"
            error = last.std() * math.sqrt(1 / last.size + 1 / REFERENCE_SIZE)
            yield f"`storehouse` mean at time {time:,}, 4,000 runs", mean, ours, self.z(last.mean() - mean, error)

    def false_stops(self):
        yield "Model", *METHODS
        for model in UNSTABLE:
            # An interval of 200 holds 400 events, so its runs are kept shorter.
            length = HORIZON // 10 if model.parameters.get("interval") == 200 else HORIZON
            studies = [
                self.study(model, experiments=self.experiments // 5, max_observations=length, **options)
                for options in METHODS.values()
            ]
            cells = [
                f"{study.found} of {study.experiments}" + (f", median {study.quantiles['0.5']}" if study.found else "")
                for study in studies
            ]
            yield f"`{model}`, up to {length:,}", *cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=1000)
    parser.add_argument("--threads", type=int)
    check = Check(**vars(parser.parse_args()))
    for table in (check.means, check.others, check.false_stops):
        for number, row in enumerate(table()):
            print("|", " | ".join(map(str, row)), "|", flush=True)
            if not number:
                print("|" + "---|" * len(row))
        print()
    worst = max(map(abs, check.scores))
    print(f"The largest of {len(check.scores)} z-scores is {worst:.1f} in size.")
    sys.exit(worst > 4)


if __name__ == "__main__":
    main()
