"""McNickle, Pawlikowski and Stacey, sections 1 and 3: rules on a single run, against the relaxation time."""

import itertools

import numpy as np
from matplotlib.axes import Axes

import gpuwarm
from gpuwarm import theory
from gpuwarm.models.base import Model
from gpuwarm.report.plots import style
from gpuwarm.reproduce.findings import Chapter, Finding
from gpuwarm.reproduce.lab import Lab

QUEUES = {"M/M/1": "exponential", "M/D/1": "deterministic", "M/E2/1": "erlang", "M/H2/1": "hyperexponential"}
METHODS = ("crossing", "schruben", "schruben2", "yucesan", "yucesan2")
LOADS = (0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95)
EXPERIMENTS = 500
CORRELATION = 0.05
"""Our reading of the threshold that is printed as 0.5."""


def chapter(lab: Lab) -> Chapter:
    result = Chapter("McNickle, Pawlikowski and Stacey: detection")
    _waits(result)
    _detectors(lab, result)
    return result


def _relaxations(models: list[Model]) -> np.ndarray:
    return np.array([theory.relaxation(model) for model in models])


def _load_axes(axes: Axes, models: list[Model]) -> None:
    axes.plot(LOADS, _relaxations(models), color=style.INK, linewidth=2, label="relaxation")
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:,.0f}")


def _waits(result: Chapter) -> None:
    result.part(
        "Figures 1 and 2: the expected wait in M/M/1",
        "From theory: the mean wait of each customer, and how many customers it takes to come near its limit. We "
        'compare from load 0.8, where the warm-up is long enough to matter, and take "very close" as within 15%.',
    )
    models = [gpuwarm.model("mm1", rho=rho, output="wait") for rho in LOADS]
    picture, (left, right) = style.panels(1, 2, height=3)
    exact, n = gpuwarm.exact(models[LOADS.index(0.9)]), np.arange(1, 1201)
    left.plot(n, exact.mean(n))
    left.axhline(exact.steady_state["mean"], color=style.MUTED, linewidth=1, linestyle=":")
    left.set(xlim=(0, n[-1]), ylim=(0, None))
    style.whole_ticks(left.xaxis, 6)
    style.label(left, title="rho 0.9", x="customer", y="mean wait, in mean services")
    ratios = {}
    for tolerance in (0.001, 0.005, 0.01, 0.05, 0.1):
        points = np.array([theory.truncation_point(model, tolerance, "mean") for model in models])
        right.plot(LOADS, points, linewidth=1.1, label=f"within {100 * tolerance:g}%")
        ratios[tolerance] = points / _relaxations(models)
    _load_axes(right, models)
    style.label(right, title="customers needed", x="load")
    style.legend(right, loc="upper left")
    result.figure(picture, "Heathcote and Winer's waits, and eq. 6 against the relaxation time.")
    close, above = (ratios[tolerance][np.array(LOADS) >= 0.8] for tolerance in (0.005, 0.001))
    text = "{:.2f} to {:.2f} times it, from load 0.8".format
    result.compare(
        [
            Finding(
                "Within 0.5%",
                "very close to the relaxation time",
                text(close.min(), close.max()),
                np.allclose(close, 1, atol=0.15),
            ),
            Finding("Within 0.1%", "above the relaxation time", text(above.min(), above.max()), above.min() > 1),
        ]
    )


def _detectors(lab: Lab, result: Chapter) -> None:
    result.part(
        "Figures 7 to 10: five rules on four queues",
        f"The mean deletion in {lab.size(EXPERIMENTS)} experiments a point, on response times from empty. The paper "
        "calls a rule safe when it deletes more than the relaxation time. Its C is read as the squared coefficient of "
        "variation, and for C = 10 we choose two balanced phases. The relaxation time of the last three queues is "
        "M/M/1's, scaled by (1 + C) / 2. The paper gives these results only as pictures, so we test its words: a rule "
        "follows the relaxation time if it reaches half of it at the highest load, and saturates if not.",
    )
    picture, panels = style.panels(2, 2, height=3, sharex=True)
    means, relaxations = np.empty((len(QUEUES), len(METHODS), len(LOADS))), []
    for number, (axes, (name, service)) in enumerate(zip(panels, QUEUES.items(), strict=True)):
        models = [gpuwarm.model("gg1", rho=rho, service=service) for rho in LOADS]
        for row, method, marker in zip(means[number], METHODS, "Dos^v", strict=True):
            row[:] = [lab.study(model, EXPERIMENTS, method=method).mean for model in models]
            axes.plot(LOADS, row, marker=marker, markersize=3.5, linewidth=1.1, label=method)
        relaxations.append(_relaxations(models))
        _load_axes(axes, models)
        style.label(axes, title=name, x="load" if number > 1 else "", y="" if number % 2 else "observations deleted")
        lab.progress((number + 1) / len(QUEUES))
    style.legend(panels[0], loc="upper left", ncols=2)
    result.figure(picture, "Mean deletions, on a logarithmic scale.")
    rows = [
        (name, LOADS[j], f"{relaxations[i][j]:,}", *(f"{value:,.0f}" for value in means[i, :, j]))
        for (i, name), j in itertools.product(enumerate(QUEUES), map(LOADS.index, (0.4, 0.8, 0.9, 0.95)))
    ]
    result.table(("Queue", "Load", "relaxation", *METHODS), rows)
    result.compare(claims(means, np.array(relaxations)))
    _lower_correlation(lab, result, means[0, METHODS.index("yucesan")], relaxations[0])


def _lower_correlation(lab: Lab, result: Chapter, printed: np.ndarray, relaxations: np.ndarray) -> None:
    result.part(
        f"Our reading: a correlation threshold of {CORRELATION}",
        "The paper doubles Yücesan's batches while their correlation is 0.5 or more, and reports batches in the order "
        f"of 8,000 under heavy load. Here the threshold is {CORRELATION}, in case 0.5 is a misprint. These are mean "
        f"deletions on M/M/1, over those of {lab.size(EXPERIMENTS)} experiments that give a cut.",
    )
    rows = []
    for rho, relaxation, before in zip(LOADS, relaxations, printed, strict=True):
        study = lab.study(gpuwarm.model("gg1", rho=rho), EXPERIMENTS, method="yucesan", correlation=CORRELATION)
        ours, batch = study.mean or 0, np.median(study.observations) / study.options["batches"]
        rows.append((rho, f"{relaxation:,}", f"{before:,.0f}", f"{ours:,.0f}", study.found, f"{batch:,.0f}"))
    result.table(("Load", "relaxation", "As printed", "Our reading", "Its cuts", "Its median batch"), rows)
    before, after = (_keeps_up("yucesan", mean / relaxations[-1], True) for mean in (printed[-1], ours))
    result.compare_reading(f"yucesan with correlation {CORRELATION}", [(before, after)])


def _keeps_up(method: str, share: float, follows: bool) -> Finding:
    """`share` is the mean deletion over the relaxation time, on M/M/1 at the highest load."""
    published = "follows the relaxation time" if follows else "saturates"
    return Finding(f"{method} on M/M/1", published, f"{share:.0%} of it at load {LOADS[-1]}", (share >= 0.5) == follows)


def claims(means: np.ndarray, relaxations: np.ndarray) -> list[Finding]:
    """The paper's statements, held against means by (queue, method, load) and relaxations by (queue, load)."""
    by_method = dict(zip(METHODS, means.swapaxes(0, 1), strict=True))
    at_top = {method: values[:, -1] / relaxations[:, -1] for method, values in by_method.items()}

    def more(first: str, second: str, published: str) -> Finding:
        """Where both rules are safe already, deleting more is no merit."""
        unsafe = np.minimum(by_method[first], by_method[second]) < relaxations
        wins = (by_method[first] > by_method[second])[unsafe]
        text = f"deletes more in {wins.sum()} of the {wins.size} settings where either is unsafe"
        return Finding(f"{first} against {second}", published, text, 2 * wins.sum() > wins.size)

    orders = {tuple(order) for order in np.log(means).mean(axis=2).argsort(axis=1)}
    texts = sorted(" < ".join(METHODS[i] for i in order) for order in orders)
    best = max(share[-1] for share in at_top.values())
    return [
        more("schruben2", "schruben", "performs better"),
        more("yucesan", "schruben", "performs better"),
        more("yucesan", "schruben2", "performs better"),
        more("yucesan2", "yucesan", "is safer"),
        *(_keeps_up(method, at_top[method][0], False) for method in ("schruben", "schruben2")),
        *(_keeps_up(method, at_top[method][0], True) for method in ("yucesan", "yucesan2")),
        Finding("Order of the rules, over all loads", "the same on every queue", "; or ".join(texts), len(orders) == 1),
        Finding(
            "Every rule on M/H2/1",
            "saturates",
            f"at most {best:.0%} of the relaxation time at load {LOADS[-1]}",
            best < 0.5,
        ),
    ]
