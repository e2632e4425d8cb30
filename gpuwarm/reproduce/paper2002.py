"""Bause and Eickhoff (2002): adaptive replication/deletion on the population of an M/M/1 queue."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

import gpuwarm
from gpuwarm.models.base import Model
from gpuwarm.report.plots import style
from gpuwarm.reproduce.findings import Chapter, Finding, one_run, spread
from gpuwarm.reproduce.lab import Lab


class Case(NamedTuple):
    rho: float
    initial: int
    interval: int
    cut: int
    length: int
    """This and the cut are in model time."""
    estimate: float
    single1: float
    single2: float
    """The means of single runs with no deletion, of the same length and of 100 times as much."""


CASES = (
    Case(0.8, 100, 20, 540, 2080, 4.09, 11.08, 4.16),
    Case(0.8, 0, 20, 60, 1760, 3.92, 3.08, 4.10),
    Case(0.95, 100, 50, 2850, 25700, 19.28, 30.17, 19.17),
)
EXPERIMENTS = 100


def chapter(lab: Lab) -> Chapter:
    result = Chapter("Bause and Eickhoff (2002)")
    result.part(
        "Figures 5, 7 and 10: the mean population of M/M/1",
        "add with 100 replications and a ratio of 3 finds the cut, and the runs go on until the 95% interval is within "
        f"5%. Each published value is one run; ours are {lab.size(EXPERIMENTS)} experiments. We lengthen a run by at "
        "least a quarter at a time, so ours may end later. The rows single3 and single0 rest on procedures that the "
        "paper does not define, and are left out.",
    )
    picture, panels = style.panels(1, 3, height=2.7)
    findings = []
    for number, (case, axes) in enumerate(zip(CASES, panels, strict=True)):
        queue = {"rho": case.rho, "service_rate": 1 / case.rho, "initial": case.initial}
        model = gpuwarm.model("mm1", output="population", interval=case.interval, **queue)
        name, truth = f"rho {case.rho}, {case.initial} initial", gpuwarm.exact(model).steady_state["mean"]
        cuts, lengths, means = _experiments(lab, model, case.interval)
        steps = case.length // case.interval
        short, long = (lab.simulate(model, lab.size(EXPERIMENTS), n).mean(axis=1) for n in (steps, 100 * steps))
        findings += [
            one_run(f"{name}: time of the cut", case.cut, cuts),
            one_run(f"{name}: time simulated", case.length, lengths),
            one_run(f"{name}: estimate (truly {truth:g})", case.estimate, means, 2),
            one_run(f"{name}: single1, one uncut run", case.single1, short, 2),
            one_run(f"{name}: single2, 100 times as long", case.single2, long, 2),
        ]
        _draw(axes, case, lab.simulate(model, 2000, max(3 * case.cut, 600) // case.interval), cuts, truth)
        style.label(axes, title=name, x="model time", y="" if number else "customers present")
        lab.progress((number + 1) / len(CASES))
    result.compare(findings)
    style.legend(panels[0], loc="upper right")
    result.figure(picture, "The mean of 2,000 replications, the published cut, and the middle 90% of ours.")
    result.part(
        "Figure 12: a storehouse with no steady state",
        "The paper does not define its model, so this is our stand-in, storehouse, at the paper's settings: intervals "
        "of 200, a ratio of 9 and a model time of 28,000.",
    )
    result.compare([_storehouse(lab)])
    return result


def _experiments(lab: Lab, model: Model, interval: int) -> np.ndarray:
    """The times of the cuts, the times simulated and the estimates."""
    options = {"method": "add", "ratio": 3, "relative_error": 0.05}
    runs = [lab.call(gpuwarm.estimate, model, trial, **options) for trial in range(lab.size(EXPERIMENTS))]
    return np.array(
        [(r.truncation_time, r.observations * interval, r.estimates[0].value) for r in runs if r.estimates]
    ).T


def _storehouse(lab: Lab) -> Finding:
    model = gpuwarm.model("storehouse", interval=200)
    cuts = lab.cuts(model, EXPERIMENTS, method="add", ratio=9, max_observations=140)
    return one_run("Storehouse: truncation point", math.inf, cuts)


def _draw(axes: Axes, case: Case, data: np.ndarray, cuts: np.ndarray, truth: float) -> None:
    axes.plot((np.arange(data.shape[1]) + 0.5) * case.interval, data.mean(axis=0), color=style.BLUE)
    axes.axhline(truth, color=style.MUTED, linewidth=0.9, linestyle=":", label="steady state")
    low, _, high, _ = spread(cuts)
    axes.axvspan(low, high, color=style.ORANGE, alpha=0.2, linewidth=0, label="our cuts")
    axes.axvline(case.cut, color=style.INK, linewidth=1, linestyle="--", label="published")
    axes.set(xlim=(0, data.shape[1] * case.interval), ylim=(0, None))
    style.whole_ticks(axes.xaxis, 4)
