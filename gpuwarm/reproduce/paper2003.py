"""Bause and Eickhoff (2003): four methods on six artificial processes."""

import math

import numpy as np
from matplotlib.figure import Figure

import gpuwarm
from gpuwarm.report.plots import style
from gpuwarm.reproduce.findings import Chapter, one_run, reading
from gpuwarm.reproduce.lab import Lab

NONE = math.inf
READINGS: dict[str, tuple[float | tuple[float, float], ...]] = {  # Fishman, Welch.
    "linear-mean": (100, 100),
    "linear-variance": ((50, 100), 10),
    "exponential-mean": ((100, 200), (100, 200)),
    "arma": ((150, 400), (150, 400)),
    "periodic": (NONE, 25),
    "non-ergodic": (100, 100),
}
RUNS = {  # ASD, ADD.
    "linear-mean": (95, 99),
    "linear-variance": (87, 91),
    "exponential-mean": (149, 115),
    "arma": (428, 288),
    "periodic": (498, NONE),
    "non-ergodic": (231, NONE),
}
MODELS = {name: gpuwarm.model(name) for name in RUNS} | {"arma": gpuwarm.model("arma", start=(0, 0, 0, 0, 100))}
EXPERIMENTS = 500


def chapter(lab: Lab) -> Chapter:
    result = Chapter("Bause and Eickhoff (2003)")
    result.part(
        "Table 1: truncation points of four methods",
        f"Each published value is one run of 100 replications; ours are {lab.size(EXPERIMENTS)} experiments. asd sees "
        "500 observations, and add gives up at 5,500. The authors read Fishman's and Welch's plots by eye. Those rows "
        "hold our automatic reading of 1,000 observations, so they compare two readers, not two programs.",
    )
    findings = []
    for number, (name, model) in enumerate(MODELS.items()):
        for method, seen in zip(("fishman", "welch"), READINGS[name], strict=True):
            cuts = lab.cuts(model, EXPERIMENTS, method=method, observations=1000)
            findings.append(reading(f"{name}, {method}", seen, cuts))
        for method, length, point in zip(("asd", "add"), (500, 5500), RUNS[name], strict=True):
            cuts = lab.cuts(model, EXPERIMENTS, method=method, observations=length)
            findings.append(one_run(f"{name}, {method}", point, cuts))
        lab.progress((number + 1) / len(MODELS))
    result.figure(
        _processes(lab),
        "The six processes: the mean and the middle 80% of 100 replications. The orange line is the exact point after "
        "which the distance from the steady state is at most 0.05.",
    )
    result.compare(findings)
    return result


def _processes(lab: Lab) -> Figure:
    picture, panels = style.panels(2, 3, height=2.1, sharex=True)
    for number, (axes, (name, model)) in enumerate(zip(panels, MODELS.items(), strict=True)):
        data, t = lab.simulate(model, 100, 500), np.arange(1, 501)
        axes.fill_between(t, *np.quantile(data, [0.1, 0.9], axis=0), color=style.BLUE, alpha=0.25, linewidth=0)
        axes.plot(t, data.mean(axis=0), color=style.BLUE, linewidth=1)
        if point := gpuwarm.exact(model).truncation_point:
            axes.axvline(point, color=style.ORANGE, linewidth=1.2)
        axes.set_xlim(0, 500)
        style.label(axes, title=name, x="observation" if number >= 3 else "")
    return picture
