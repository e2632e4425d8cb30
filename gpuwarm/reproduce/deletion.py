"""McNickle, Pawlikowski and Stacey, section 4: what deleting the transient does to a final estimate."""

import math

import numpy as np
from matplotlib.axes import Axes

import gpuwarm
from gpuwarm import backends, theory
from gpuwarm.analysis.estimation.coverage import share_interval
from gpuwarm.report.plots import style
from gpuwarm.reproduce.findings import LIMIT, Chapter, Finding, mean
from gpuwarm.reproduce.lab import Lab
from gpuwarm.reproduce.sequential_means import KEPT, sequential_means

LOADS = (0.2, 0.4, 0.6, 0.8, 0.9)
REPLICATION_LENGTHS = (5009, 5021, 5056, 5256, 6084)
TOTALS = {  # The mean total length at each load, with deletion and without.
    "replications": ((44510, 44980), (48071, 47990), (65970, 64770), (192843, 180940), (763670, 612505)),
    "spectral": ((6629, 5074), (13465, 11567), (34639, 32547), (172045, 166436), (700449, 677995)),
}
SIDES = ("with deletion", "without")
EXPERIMENTS = 500


def chapter(lab: Lab) -> Chapter:
    result = Chapter("McNickle, Pawlikowski and Stacey: deletion against none")
    result.part(
        "Tables 1 and 2: the total length of a simulation",
        f"The mean response time of M/M/1 to within 5%, in {lab.size(EXPERIMENTS)} experiments: by adding "
        f"replications that keep {KEPT:,} observations each, and by the spectral method on one run. We delete the "
        "relaxation time, as Table 1 does. The last column of Table 2 implies other deletions for the spectral method: "
        "about 290, 610, 1,590, 860 and 1,750. The paper does not say when a run is checked (we lengthen it by half), "
        "or give the least number of replications. We take 3; with 9 or 10 the totals from load 0.6 on are still a "
        "fifth to a third short. It gives no errors, so we assume that its 500 experiments spread as ours do.",
    )
    backend = backends.select(lab.machine.get("backend", "auto"), lab.machine.get("threads"))
    models = [gpuwarm.model("mm1", rho=rho) for rho in LOADS]
    deletions = [theory.relaxation(model) or 0 for model in models]
    lengths = tuple(KEPT + deleted for deleted in deletions)
    texts = ("; ".join(f"{n:,}" for n in row) for row in (REPLICATION_LENGTHS, lengths))
    findings = [
        Finding("Length of a replication with deletion", next(texts), next(texts), lengths == REPLICATION_LENGTHS)
    ]
    covers = {estimator: np.empty((2, len(LOADS), lab.size(EXPERIMENTS)), bool) for estimator in TOTALS}
    for estimator, totals in TOTALS.items():
        for i, model in enumerate(models):
            truth, seed = theory.steady_state(model, "mean"), lab.seed_for(model, estimator)
            for side, (deleted, total) in enumerate(zip((deletions[i], 0), totals[i], strict=True)):
                runs = sequential_means(
                    model, estimator, deleted=deleted, experiments=lab.size(EXPERIMENTS), seed=seed, backend=backend
                )
                covers[estimator][side, i] = (runs.low <= truth) & (truth <= runs.high)
                error = runs.length.std(ddof=1) / math.sqrt(EXPERIMENTS)
                findings.append(
                    mean(f"{estimator}, load {LOADS[i]}, {SIDES[side]}", total, error, runs.length, f"{total:,}")
                )
            lab.progress(len(findings) / (1 + 4 * len(LOADS)))
    result.compare(findings)

    result.part(
        "Figures 11 and 12: coverage",
        "How often the 95% interval holds the true mean. A pair of experiments shares its random numbers. These are "
        "the paper's plain procedures, which stop at the first narrow interval; gpuwarm estimate takes more care.",
    )
    picture, panels = style.panels(1, 2, height=2.9, sharey=True)
    for axes, (estimator, covered) in zip(panels, covers.items(), strict=True):
        _draw(axes, covered)
        style.label(axes, title=estimator, x="load")
    style.label(panels[0], y="coverage")
    style.legend(panels[0], loc="lower left")
    result.figure(picture, "Coverage, with 95% intervals. The dotted line is the nominal level.")
    result.compare([gain(estimator, covered) for estimator, covered in covers.items()])
    return result


def gain(estimator: str, covered: np.ndarray) -> Finding:
    """Whether deletion raises the coverage at any load, by McNemar's test. `covered` is (side, load, experiment)."""
    differences = covered[0].astype(int) - covered[1]
    scores = differences.sum(axis=1) / np.sqrt(np.maximum(np.abs(differences).sum(axis=1), 1))
    best = scores.argmax()
    with_deletion, without = covered[:, best].mean(axis=1)
    text = (
        f"clearest at load {LOADS[best]}: {with_deletion:.1%} against {without:.1%}, {scores[best]:.1f} standard errors"
    )
    return Finding(f"Coverage of {estimator}", "deletion improves it", text, scores[best] > LIMIT)


def _draw(axes: Axes, covered: np.ndarray) -> None:
    for side, name, shift in zip(covered, SIDES, (-0.006, 0.006), strict=True):
        shares, ends = side.mean(axis=1), np.array([share_interval(int(row.sum()), row.size) for row in side]).T
        axes.errorbar(
            np.add(LOADS, shift), shares, np.abs(ends - shares), marker="o", markersize=4, linewidth=1.1, label=name
        )
    axes.axhline(0.95, color=style.MUTED, linewidth=1, linestyle=":")
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
