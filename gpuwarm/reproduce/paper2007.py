"""Eickhoff, McNickle and Pawlikowski (2007): the M/M/1 transient, and the distribution of the truncation point."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

import gpuwarm
from gpuwarm.api.exact import Exact
from gpuwarm.report.plots import style
from gpuwarm.reproduce.findings import Chapter, Finding, reading, spread
from gpuwarm.reproduce.lab import Lab
from gpuwarm.theory.law import spread_out

STARTS = {  # The customers whose distributions are drawn, for each load and initial number.
    (0.95, 0): (1, 10, 50, 200, 1000),
    (0.95, 19): (1, 10, 20, 200, 1000),
    (0.8, 100): (20, 101, 300, 450, 600),
}
DECILES = [level / 10 for level in range(1, 10)]
PROCESSES = {
    "quadratic": gpuwarm.model("quadratic"),
    "damped": gpuwarm.model("damped"),
    "M/M/1, rho 0.95, empty": gpuwarm.model("mm1"),
    "M/M/1, rho 0.8, 100 initial": gpuwarm.model("mm1", rho=0.8, initial=100),
}
EXPERIMENTS = 10_000
KSAMPLE_EXPERIMENTS, KSAMPLE_LENGTH = 20, 11_000
"""One experiment with `ksample` costs as much as thousands with `eickhoff`."""


def chapter(lab: Lab) -> Chapter:
    result = Chapter("Eickhoff, McNickle and Pawlikowski (2007)")
    _transients(result)
    _truncation_points(lab, result)
    return result


def _transients(result: Chapter) -> None:
    result.part("Figure 1: how M/M/1 response times converge", "From theory, with a mean service time of 1.")
    picture, panels = style.panels(3, 2, height=2.5)
    curves = []
    for ((rho, initial), customers), left, right in zip(STARTS.items(), panels[::2], panels[1::2], strict=True):
        exact = gpuwarm.exact("mm1", set={"rho": rho, "initial": initial}, quantiles=DECILES)
        last = 2000 if rho > 0.9 else 1000
        n = np.union1d(spread_out(last, 6), [*range(10, last, last // 50), max(initial, 1)])
        means, deciles = exact.mean(n), np.array([exact.quantile(level, n) for level in DECILES])
        left.plot(n, deciles.T, color=style.BLUE, linewidth=0.9, linestyle="--")[0].set_label("deciles")
        left.plot(n, means, color=style.INK, linewidth=2, label="mean")
        left.set(xlim=(0, last), ylim=(0, None))
        style.whole_ticks(left.xaxis, 5)
        style.label(left, title=f"rho {rho}, {initial} initial", x="customer", y="response time")
        _distributions(right, exact, customers, 1.4 * deciles.max())
        curves.append((means, deciles))
    style.legend(panels[4], loc="upper right")
    result.figure(picture, "Left: the mean and the deciles. Right: the distributions of some customers.")

    (means, deciles), (from_19, _) = curves[:2]
    rising = int((np.diff([means, *deciles]) > 0).all(axis=1).sum())
    nearest = DECILES[np.abs(deciles - means).mean(axis=1).argmin()]
    points = [gpuwarm.exact("mm1", measure=f"q{level}").truncation_point or 0 for level in DECILES]
    dip = from_19[(np.diff(from_19) < 0).argmax() :].min()
    result.compare(
        [
            Finding("Figure 1: mean and deciles from empty", "all rise", f"{rising} of 10 rise", rising == 10),
            Finding("Figure 1: the decile most like the mean", "0.6", f"{nearest}", nearest == 0.6),
            Finding(
                "Figure 1: higher deciles",
                "converge more slowly",
                f"within 5% after {points[0]:,} customers for 0.1, and {points[-1]:,} for 0.9",
                points == sorted(points),
            ),
            Finding(
                "Figure 1: the mean from 19 customers",
                "is not monotonic",
                f"its lowest after the first peak is {dip:.1f}, against a limit of 20",
                (np.diff(from_19) < 0).any() and dip < from_19[-1],
            ),
        ]
    )


def _distributions(axes: Axes, exact: Exact, customers: tuple[int, ...], longest: float) -> None:
    x, colours = np.linspace(0, longest, 300), colormaps["viridis"](np.linspace(0.85, 0.2, len(customers)))
    for customer, cdf, colour in zip(customers, exact.cdf(x, customers), colours, strict=True):
        axes.plot(x, cdf, color=colour, linewidth=1.2, linestyle="--", label=f"{customer:,}")
    axes.plot(x, -np.expm1(-x / exact.steady_state["mean"]), color=style.INK, linewidth=2, label="limit")
    axes.set(xlim=(0, longest), ylim=(0, 1.02))
    style.label(axes, x="response time", y="cumulative probability")
    style.legend(axes, loc="lower right")


def _truncation_points(lab: Lab, result: Chapter) -> None:
    result.part(
        "Figure 2: the distribution of the truncation point",
        f"eickhoff with AD at 5% and 100 replications, in {lab.size(EXPERIMENTS):,} experiments on each process; the "
        "paper has over 100. The ratio is chosen by our reading of its autoSelect. We call a skewness within 0.2 "
        "of zero symmetric, one above that skewed to the right, and one above 1 a long tail.",
    )
    picture, panels = style.panels(2, 2, height=2.7)
    cuts, rows = [], []
    for axes, (name, model), done in zip(panels, PROCESSES.items(), (0.05, 0.1, 0.35, 0.6), strict=True):
        study = lab.study(model, EXPERIMENTS, ratio="auto")
        cuts.append(study.truncation_points.compressed())
        score = study.score or {}
        exact = score["exact_truncation_points"]["0.05"]
        _histogram(axes, cuts[-1], exact)
        style.label(axes, title=name, x="truncation point", y="experiments")
        rows.append(
            (name, f"{study.mean:.1f} ({study.standard_deviation:.1f})", exact, f"{score['mean_distance']:.3f}")
        )
        lab.progress(done)
    result.figure(
        picture,
        "Histograms, and in black the empirical distribution function (right-hand scale). The orange line is the "
        "exact point after which the distance from the steady state is at most 0.05.",
    )
    result.table(("", "Mean (standard deviation)", "Exact point for 0.05", "True distance left"), rows)

    quadratic, damped, empty, full = cuts
    widths = [np.ptp(np.quantile(points, [0.05, 0.95])) for points in (full, empty)]
    printed, peaks = [_centre(quadratic), _late_cuts(damped)], modes(damped)
    result.compare(
        [
            printed[0],
            _shape("quadratic", "symmetric", quadratic, -0.2, 0.2),
            printed[1],
            Finding(
                "Figure 2: damped, modes", "several", f"{len(peaks)}, near {', '.join(map(str, peaks))}", len(peaks) > 1
            ),
            _shape("M/M/1 from empty", "a long right tail", empty, 1, math.inf),
            _shape("M/M/1 from 100", "skewed to the right", full, 0.2, math.inf),
            Finding(
                "Figure 2: M/M/1 from 100, range",
                "much smaller than from empty",
                "the middle 90% spans {:.0f}, against {:.0f}".format(*widths),
                widths[0] < widths[1] / 2,
            ),
        ]
    )
    _ksample(lab, result, printed)


def _centre(quadratic: np.ndarray) -> Finding:
    return reading("Figure 2: quadratic, centre", 90, quadratic)


def _late_cuts(damped: np.ndarray) -> Finding:
    above = ((damped > 250) & np.isfinite(damped)).mean()
    return Finding("Figure 2: damped, cuts above 250", "all", f"{above:.1%}", above == 1)


def _ksample(lab: Lab, result: Chapter, printed: list[Finding]) -> None:
    options = {"method": "ksample", "ratio": "auto", "max_observations": KSAMPLE_LENGTH}
    quadratic, damped = (lab.cuts(PROCESSES[name], KSAMPLE_EXPERIMENTS, **options) for name in ("quadratic", "damped"))
    result.part(
        "Our reading: one k-sample test",
        "Listing 1 tests pairs of samples, but the text names the k-sample Anderson-Darling test. ksample keeps the "
        "test against the average, and then makes one test of the candidate with its whole window. In "
        f"{damped.size} experiments on each process, of at most {KSAMPLE_LENGTH:,} observations, it cuts damped at "
        f"{spread(damped)[3]}.",
    )
    result.compare_reading("ksample", list(zip(printed, [_centre(quadratic), _late_cuts(damped)], strict=True)))
    lab.progress(1)


def _histogram(axes: Axes, cuts: np.ndarray, exact: int) -> None:
    low, high = int(cuts.min()), int(np.quantile(cuts, 0.999)) + 1
    width = style.round_up((high - low) / 90)
    axes.hist(
        cuts, [edge - 0.5 for edge in range(low // width * width, high + width + 1, width)], color=style.BLUE, alpha=0.6
    )
    axes.axvline(exact, color=style.ORANGE, linewidth=1.2)
    limits, cumulative = axes.get_xlim(), axes.twinx()
    cumulative.ecdf(cuts, color=style.INK, linewidth=1.1)
    cumulative.set(xlim=limits, ylim=(0, 1.03), yticks=[0, 0.5, 1])
    style.styled(cumulative).grid(False)
    style.whole_ticks(axes.xaxis, 6)
    style.whole_ticks(axes.yaxis, 5)


def _shape(name: str, published: str, cuts: np.ndarray, least: float, most: float) -> Finding:
    skewness = ((cuts - cuts.mean()) ** 3).mean() / (cuts.std() or 1) ** 3
    return Finding(f"Figure 2: {name}, shape", published, f"skewness {skewness:.2f}", least < skewness < most)


def modes(cuts: np.ndarray, width: int = 5) -> list[int]:
    """The middles of the bins that stand clear of sampling noise above the valleys on both sides."""
    from scipy.signal import find_peaks

    counts = np.bincount(cuts // width + 1, minlength=cuts.max() // width + 3)
    # The square root of a count has a standard deviation of about 1/2.
    return [int(peak - 1) * width + width // 2 for peak in find_peaks(np.sqrt(counts), prominence=3)[0]]
