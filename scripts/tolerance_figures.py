"""`tolerance` against the exact truncation points, on every stable built-in model that has exact distributions.

It prints the table in docs/accuracy.md, and fails if fewer than 95% of a cell's experiments are within the
tolerance, or if its median is later than the exact point for a quarter of the tolerance.
"""

import argparse
import sys

import numpy as np

import gpuwarm as gw
from gpuwarm import theory

TOLERANCES = (0.05, 0.02)
EXPERIMENTS = {"usual": (60, 10), "costly": (40, 6), "central": (200, 20)}
"""For each tolerance. An experiment at 0.02 costs six to ten times as much as one at 0.05."""
MODELS = (
    *((gw.model("mm1", rho=rho, initial=initial), "usual") for rho in (0.5, 0.8) for initial in (0, 100)),
    (gw.model("mm1", rho=0.9), "central"),
    (gw.model("mm1", rho=0.9, initial=100), "costly"),
    *((gw.model("mm1", rho=0.95, initial=initial), "costly") for initial in (0, 100)),
    (gw.model("mm1", rho=0.9, output="wait"), "usual"),
    *(
        (gw.model(name), "usual")
        for name in ("arma", "linear-mean", "linear-variance", "exponential-mean", "quadratic", "damped", "white-noise")
    ),
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="Multiplies the number of experiments in every cell.")
    parser.add_argument("--threads", type=int)
    arguments, failed = parser.parse_args(), False
    for column, tolerance in enumerate(TOLERANCES):
        print(f"\nTolerance {tolerance}:\n")
        print("| Model | Within E | Worst distance | Exact at E | Median | Exact at E/4 | Median horizon |")
        print("|---" + "|---:" * 6 + "|")
        for seed, (model, kind) in enumerate(MODELS):
            count = max(round(arguments.scale * EXPERIMENTS[kind][column]), 1)
            study = gw.study(model, tolerance=tolerance, experiments=count, seed=seed, threads=arguments.threads)
            points = study.truncation_points.compressed()
            distances = theory.distances(model, points)
            early, late = (theory.truncation_point(model, level) for level in (tolerance, tolerance / 4))
            assert distances is not None and late is not None
            within, median = int((distances <= tolerance).sum()), np.median(points)
            failed |= within < 0.95 * count or median > late
            print(
                f"| `{model.name}`{_setting(model)} | {within} of {count} | {distances.max():.3f} | {early:,} | "
                f"{median:,.0f} | {late:,} | {np.median(study.observations):,.0f} |",
                flush=True,
            )
    return int(failed)


def _setting(model) -> str:
    if model.name != "mm1":
        return ""
    return (
        f" rho {model.rho}" + f", {model.initial} initial" * bool(model.initial) + ", waits" * (model.output == "wait")
    )


if __name__ == "__main__":
    sys.exit(main())
