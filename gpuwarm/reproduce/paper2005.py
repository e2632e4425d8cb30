"""Eickhoff, McNickle and Pawlikowski (2005): Listing 1 with the KS test, against ADD."""

import itertools

import numpy as np

import gpuwarm
from gpuwarm.report.plots import style
from gpuwarm.reproduce.findings import Chapter, Finding, mean, standard_error
from gpuwarm.reproduce.lab import Lab
from gpuwarm.stats.special import student_quantile
from gpuwarm.stats.twosample import at_level, ks_tail

METHODS = ("add", "eickhoff")
TABLE = {  # Each method's mean of 20 runs, and the half-width of its interval.
    "linear-mean": ((98.00, 0.43), (97.25, 0.57)),
    "linear-variance": ((86.20, 1.01), (82.20, 1.87)),
    "exponential-mean": ((103.05, 1.76), (99.25, 1.81)),
    "arma": ((190.25, 6.53), (185.00, 6.55)),
}
EXPERIMENTS = 1000
CANDIDATES, RATIO = 500, 10
REPLICATIONS = (5, 10, 15, 20, 30, 40, 50, 70, 100, 150, 200)


def chapter(lab: Lab) -> Chapter:
    result = Chapter("Eickhoff, McNickle and Pawlikowski (2005)")
    for done, part in ((0.7, _table), (0.75, _rejections), (0.8, _differences), (1, _replications)):
        part(lab, result)
        lab.progress(done)
    return result


def _table(lab: Lab, result: Chapter) -> None:
    result.part(
        "Table 1: mean truncation points",
        f"The published means are of 20 runs, and ours of {lab.size(EXPERIMENTS):,}: 100 replications, a ratio of 10, "
        "KS at 5%. add is the paper's previous algorithm and eickhoff its improved one. We take the published "
        "intervals to be at 95%.",
    )
    findings, clues = [], []
    for name, entries in TABLE.items():
        for method, (value, half) in zip(METHODS, entries, strict=True):
            study = lab.study(name, EXPERIMENTS, method=method, test="ks")
            cuts, subject = study.truncation_points.compressed(), f"{name}, {method}"
            findings.append(mean(subject, value, half / student_quantile(19), cuts, f"{value:.2f} ± {half:.2f}"))
            weak = lab.study(
                name, EXPERIMENTS, method=method, test="ks", alpha=ks_tail(100, 27)
            ).truncation_points.mean()
            score = study.score or {}
            clues.append(
                (
                    subject,
                    f"{score['mean_distance']:.3f}",
                    f"{(cuts <= 10).mean():.0%}",
                    f"{weak:.1f} ({weak / value - 1:+z.0%})",
                )
            )
    result.compare(findings)
    result.paragraph(
        "Two things can part these numbers. A method can stop at once on a false plateau, since its first candidate is "
        "held against only ten samples. And a weaker test cuts earlier: the last column repeats our study with a "
        "critical distance of 0.27 in place of the exact 0.20, and gives its difference from the published mean."
    )
    result.table(("", "True distance left", "Stops within 10", "Mean at 0.27"), clues)


def _rejections(lab: Lab, result: Chapter) -> None:
    result.part("Figure 1: processes with no steady state", f"One run of each, up to candidate {CANDIDATES}.")
    picture, panels = style.panels(2, 2, height=2.1, sharex=True, sharey=True)
    findings, settings = [], itertools.product(("periodic", "non-ergodic"), METHODS)
    for number, (axes, (name, method)) in enumerate(zip(panels, settings, strict=True)):
        length = CANDIDATES * (RATIO + 1)
        run = lab.call(gpuwarm.detect, name, method=method, test="ks", max_observations=length, curve=True)
        axes.plot(run.curve.x, run.curve.y, linewidth=0.9)
        axes.axhline(run.curve.threshold, color=style.ORANGE, linewidth=1, linestyle="--")
        axes.set(xlim=(0, CANDIDATES), ylim=(-0.05, 1.05))
        style.label(
            axes,
            title=f"{name}, {method}",
            x="candidate" if number > 1 else "",
            y="" if number % 2 else "share rejected",
        )
        outcome = "no cut" if run.truncation_point is None else f"a cut at {run.truncation_point}"
        computed = f"{outcome}; {run.curve.y.mean():.0%} rejected on average, {run.curve.y.min():.0%} at least"
        high = run.truncation_point is None and run.curve.y.mean() > 0.5
        findings.append(Finding(f"Figure 1: {name}, {method}", "no cut; rejections stay high", computed, high))
    result.figure(picture, "The share of tests that reject each candidate. At the dashed line it is accepted.")
    result.compare(findings)


def _differences(lab: Lab, result: Chapter) -> None:
    result.part(
        "Figure 2: why the average alone is not enough",
        "Listing 1's two kinds of test on the periodic process, as KS distances over the critical distance.",
    )
    samples = np.sort(lab.simulate("periodic", 100, CANDIDATES * (RATIO + 1)).T.astype(float), axis=1)
    cuts, totals = np.arange(1, CANDIDATES + 1), samples.cumsum(axis=0)
    averages = (totals[cuts * (RATIO + 1) - 1] - totals[cuts - 1]) / (RATIO * cuts[:, None])
    starts = np.outer(cuts, np.arange(1, RATIO + 1))
    partners = samples[np.random.default_rng(lab.seed_for("partners")).integers(starts, starts + cuts[:, None])]
    critical, candidates = at_level("ks", 100, 0.05).critical / 100**2, samples[:CANDIDATES]
    curves = (
        gpuwarm.ks_test(candidates, averages).statistic / critical,
        gpuwarm.ks_test(np.broadcast_to(candidates[:, None], partners.shape), partners).statistic.max(axis=1)
        / critical,
    )
    picture, panels = style.panels(1, 2, height=2.5, sharey=True)
    for axes, curve, title in zip(panels, curves, ("against the average", "against ten drawn samples"), strict=True):
        axes.plot(cuts, curve, linewidth=0.9)
        axes.axhline(1, color=style.ORANGE, linewidth=1, linestyle="--")
        axes.set(xlim=(0, CANDIDATES), ylim=(0, 1.05 * np.max(curves)))
        style.label(axes, title=title, x="candidate")
    style.label(panels[0], y="distance / critical distance")
    result.figure(picture, "Below the dashed line a test accepts. On the right is the largest of the ten.")
    by_average, by_partners = (int((curve < 1 - 1e-9).sum()) for curve in curves)
    result.compare(
        [
            Finding(
                "Figure 2: the average", "accepts now and then", f"accepts {by_average} of {CANDIDATES}", by_average > 0
            ),
            Finding(
                "Figure 2: drawn samples", "never accept", f"accept {by_partners} of {CANDIDATES}", not by_partners
            ),
        ]
    )


def _replications(lab: Lab, result: Chapter) -> None:
    result.part(
        "Figure 3: the number of replications",
        f"eickhoff with KS on linear-mean, whose transient ends at 100: {lab.size(EXPERIMENTS):,} experiments a point.",
    )
    studies = [lab.study("linear-mean", EXPERIMENTS, test="ks", replications=p) for p in REPLICATIONS]
    cuts = [study.truncation_points.compressed() for study in studies]
    means, errors = np.array([(c.mean(), standard_error(c)) for c in cuts]).T
    picture, (axes,) = style.panels(height=2.9)
    ends = np.array([np.quantile(c, [0.05, 0.95]) for c in cuts]).T
    axes.fill_between(REPLICATIONS, *ends, color=style.BLUE, alpha=0.2, linewidth=0, label="5% to 95%")
    axes.plot(REPLICATIONS, means, marker="o", markersize=4, label="mean")
    axes.axhline(100, color=style.MUTED, linewidth=1, linestyle=":", label="end of the transient")
    axes.set_xlim(0, None)
    style.label(axes, x="replications", y="truncation point")
    style.legend(axes, loc="lower right")
    result.figure(picture, "Where the band reaches down to 1, some experiments stop at their first candidates.")
    growth = ", ".join(f"{m:.1f} at {p}" for p, m in zip(REPLICATIONS, means, strict=True) if p in (5, 10, 30, 100))
    rises = means[-1] > means[0] and (np.diff(means) > -3 * np.hypot(errors[1:], errors[:-1])).all()
    result.compare(
        [
            Finding("Figure 3: the mean", "always below 100", f"at most {means.max():.1f}", means.max() < 100),
            Finding("Figure 3: fewer replications", "give earlier cuts", growth, rises),
        ]
    )
