"""`coupling` against the exact truncation points. It prints the table in docs/accuracy.md.

It fails if a cell has more early cuts than a 5% error rate explains, or if at a tolerance of 0.01 or less its
median is over 1.4 times the exact point.
"""

import argparse
import sys

import numpy as np
from scipy import stats

import gpuwarm as gw
from gpuwarm import theory

TOLERANCES = (0.05, 0.01, 0.001)
CHEAP, USUAL, COSTLY = (200, 200, 100), (200, 100, 20), (100, 40, 10)
"""The experiments at each tolerance."""
MODELS = {
    "`mm1` rho 0.5": (gw.model("mm1", rho=0.5), CHEAP),
    "`mm1` rho 0.5, 100 initial": (gw.model("mm1", rho=0.5, initial=100), USUAL),
    "`mm1` rho 0.8": (gw.model("mm1", rho=0.8), USUAL),
    "`mm1` rho 0.8, 100 initial": (gw.model("mm1", rho=0.8, initial=100), COSTLY),
    "`mm1` rho 0.9": (gw.model("mm1", rho=0.9), USUAL),
    "`mm1` rho 0.9, 100 initial": (gw.model("mm1", rho=0.9, initial=100), COSTLY),
    "`mm1` rho 0.95": (gw.model("mm1", rho=0.95), COSTLY),
    "`ggc` M/M/4, rho 0.9": (gw.model("ggc", servers=4, rho=0.9), COSTLY),
    "`ggc` M/M/4, rho 0.7, waits": (gw.model("ggc", servers=4, rho=0.7, output="wait"), USUAL),
    "`arma`": (gw.model("arma"), COSTLY),
}
MAX_RATIO = 1.4


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="Multiplies the number of experiments in every cell.")
    parser.add_argument("--threads", type=int)
    arguments, failed = parser.parse_args(), False
    print("| Model |", *(f"Valid at {tolerance} | Median / exact |" for tolerance in TOLERANCES))
    print("|---" + "|---:" * 2 * len(TOLERANCES) + "|")
    for row, (label, (model, counts)) in enumerate(MODELS.items()):
        cells = []
        for column, tolerance in enumerate(TOLERANCES):
            count = max(round(arguments.scale * counts[column]), 1)
            run = {"experiments": count, "seed": 10 * row + column, "threads": arguments.threads}
            points = gw.study(model, method="coupling", tolerance=tolerance, **run).truncation_points.compressed()
            exact = theory.truncation_point(model, tolerance)
            valid, median = int((points >= exact).sum()), np.median(points)
            failed |= count - valid > stats.binom.ppf(0.999, count, 0.05)
            failed |= tolerance <= 0.01 and median > MAX_RATIO * exact
            cells.append(f"{valid} of {count} | {median:,.0f} / {exact:,} |")
        print(f"| {label} |", *cells, flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
