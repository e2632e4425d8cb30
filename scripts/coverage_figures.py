"""How often the 95% intervals of `estimate` and `compare` cover the truth on queues.

It prints the tables in docs/accuracy.md. It fails if a coverage in the first table lies outside
93% to 98%, or if the joint coverage of `compare` with its defaults is below 93%.
"""

import argparse
import math
import sys

import numpy as np
from scipy import stats

import gpuwarm as gw

QUEUES = [(rho, initial) for rho in (0.8, 0.9) for initial in (0, 100)]
QUANTILES = (0.5, 0.9, 0.99)
TABLES = {  # A title, the options, and the share of the experiments that it gets.
    "together": ("Independent replications, all four statistics together", {"quantiles": QUANTILES}, 1),
    "mean": ("Independent replications, the mean alone", {}, 1),
    "spectral": ("One run, all four statistics together", {"quantiles": QUANTILES, "replications": 1}, 0.1),
}
ARRIVAL_RATE, SERVICE_RATE, SERVERS = 0.2, 0.1, (3, 4, 5)
COMPARISONS = {"The defaults": {}, "10 of 2,000 customers": {"replications": 10, "observations": 2000}}


def estimate_table(table: str, experiments: int, rows: list[int] | None, threads: int | None) -> bool:
    """M/M/1 response times at 5% relative error. Whether the coverages are as they should be."""
    title, options, share = TABLES[table]
    count, holds = max(round(share * experiments), 1), True
    names = ["Mean", *(f"q{q}" for q in options.get("quantiles", ()))]
    print(f"\n{title} ({count:,} experiments a row):\n")
    print("| rho | Initial |", " | ".join(names), "| Error met | Mean deleted | Mean length |")
    print("|---:" * (5 + len(names)) + "|")
    for seed, (rho, initial) in enumerate(QUEUES):
        if rows and seed not in rows:
            continue
        queue = gw.model("mm1", rho=rho, initial=initial)
        study = gw.estimate(queue, relative_error=0.05, experiments=count, seed=seed, threads=threads, **options)
        shares = [item.covered / count for item in study.coverage]  # No estimate counts as a miss.
        holds &= table != "together" or all(0.93 <= share <= 0.98 for share in shares)
        cells = *(f"{share:.1%}" for share in shares), f"{study.error_met:,}", f"{study.mean_deleted:,.0f}"
        print(f"| {rho} | {initial} |", " | ".join(cells), f"| {study.mean_observations:,.0f} |", flush=True)
    return holds


def mean_wait(servers: int) -> float:
    """Of M/M/c, by Erlang's C formula."""
    load = ARRIVAL_RATE / SERVICE_RATE
    queued = load**servers / math.factorial(servers) / (1 - load / servers)
    waiting = queued / (queued + sum(load**k / math.factorial(k) for k in range(servers)))
    return waiting / (servers * SERVICE_RATE - ARRIVAL_RATE)


def width_against_independent(result: gw.Comparison) -> list[float]:
    """Each difference's width, over what the same runs would give at the same level if they were independent."""
    student = stats.t(result.replications - 1)
    scale = student.ppf(1 - 0.025 / len(result.differences)) / student.ppf(0.975)
    errors = {each.scenario: scale * each.estimates[0].error for each in result.measures}
    return [(x.high - x.low) / 2 / math.hypot(errors[x.first], errors[x.second]) for x in result.differences]


def compare_table(trials: int, rows: list[int] | None, threads: int | None) -> bool:
    """Mean waits with 3, 4 and 5 servers. Whether the joint coverage with the defaults is at least 93%."""
    queue = gw.model("ggc", arrival_rate=ARRIVAL_RATE, service_rate=SERVICE_RATE, servers=3, output="wait")
    truth, holds = {f"servers={count}": mean_wait(count) for count in SERVERS}, True
    print(f"\nDifferences ({trials:,} trials a row):\n")
    print("| Replications | Answered | All three covered | Width: 3 less 4 | 3 less 5 | 4 less 5 |")
    print("|---" + "|---:" * 5 + "|")
    for row, (name, options) in enumerate(COMPARISONS.items()):
        if rows and row not in rows:
            continue
        covered, widths = 0, []
        for seed in range(trials):
            result = gw.compare(queue, vary={"servers": SERVERS}, seed=seed, threads=threads, **options)
            if result.differences:
                covered += all(x.low <= truth[x.first] - truth[x.second] <= x.high for x in result.differences)
                widths.append(width_against_independent(result))
        holds &= bool(options) or covered >= 0.93 * trials
        ratios = " | ".join(f"{ratio:.2f}" for ratio in np.mean(widths, axis=0))
        print(f"| {name} | {len(widths):,} | {covered / trials:.1%} | {ratios} |", flush=True)
    return holds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=1000)
    parser.add_argument("--table", choices=[*TABLES, "compare"], action="append", help="Default: all of them.")
    parser.add_argument("--row", type=int, choices=range(len(QUEUES)), action="append", help="Default: all of them.")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    settings = arguments.experiments, arguments.row, arguments.threads
    results = [
        compare_table(*settings) if table == "compare" else estimate_table(table, *settings)
        for table in arguments.table or [*TABLES, "compare"]
    ]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
