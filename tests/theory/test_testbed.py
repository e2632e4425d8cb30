"""The test bed's laws against its simulations, and against direct calculations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import gpuwarm as gw
from gpuwarm import theory
from gpuwarm.models.testbed import FAMILIES, LENGTH

CYCLES = {"bias": 15, "chain": 12, "queue": 4, "unsettled": 14}
"""The count of consecutive numbers that holds every kind of transient, and every kind of noise."""
EVERY_KIND = [(family, number) for family, count in CYCLES.items() for number in range(count)]
LEVELS = np.array([0.01, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.99])


def process(family, number):
    return gw.model("testbed", family=family, number=number)


def distances_of(model, first=1):
    """Those of each observation from `first` to the end of the run. None without a steady state."""
    law = theory.law_of(model)
    return law.distance(np.arange(first, LENGTH + 1)) if law.settles else None


def drift(model):
    """The largest gap between the laws at the middle and at the end of the run, at the quantiles of both."""
    law, n = theory.law_of(model), np.array([LENGTH // 2, LENGTH])
    x = np.unique([law.quantile(level, n) for level in np.linspace(0.02, 0.98, 25).tolist()])
    return np.abs(np.subtract(*law.cdf(x, n))).max()


def assert_law_holds(model, replications, precision):
    """Dvoretzky, Kiefer and Wolfowitz's bound at 1e-7. A rounded value stands for all that round to it."""
    bound, truth = np.sqrt(np.log(2e7) / (2 * replications)), gw.exact(model)
    runs = gw.simulate(model, replications=replications, observations=LENGTH, seed=model.number, precision=precision)
    for n in (1, 2, 7, 30, 150, 600, LENGTH):
        sample = runs[:, n - 1]
        x = np.quantile(sample, LEVELS, method="inverted_cdf")
        below, above = truth.cdf(x, n), truth.cdf(np.nextafter(x, np.inf), n)
        seen = (sample[:, None] <= x).mean(axis=0)
        assert (below - bound < seen).all() and (seen < above + bound).all(), (model, n)
        assert abs(sample.mean(dtype=float) - truth.mean(n)) < 6 * np.sqrt(truth.variance(n) / replications) + (
            10 * np.ptp(sample) / replications + np.spacing(np.abs(sample).max())
        )
    between = stats.ks_2samp(runs[:, LENGTH // 2 - 1], runs[:, -1], method="asymp").statistic
    assert abs(between - drift(model)) < 2 * bound, model


@pytest.mark.parametrize(("family", "number"), EVERY_KIND)
def test_each_kind_against_simulation(family, number):
    assert_law_holds(process(family, number), 3000, 32)


@pytest.mark.ci
@pytest.mark.parametrize("family", FAMILIES)
def test_many_numbers_against_simulation(family):
    for number in range(10**6 - 134, 10**6 + 1):
        assert_law_holds(process(family, number), 8000, 64 if number % 7 == number % 4 else 32)


@pytest.mark.parametrize(("family", "number"), [*EVERY_KIND, ("bias", 17), ("bias", 32), ("bias", 47)])
def test_distances_against_a_fine_grid(family, number):
    model = process(family, number)
    law, distances = theory.law_of(model), distances_of(model)
    if distances is None:
        assert family == "unsettled" and gw.exact(model).status == "no_steady_state"
        return
    assert distances.shape == (LENGTH,)
    levels = np.linspace(1e-9, 1 - 1e-9, 151)
    for n in np.array([[1], [9], [77], [LENGTH]]):
        x = np.unique([[law.limit(f"q{level}"), law.quantile(level, n)[0]] for level in levels[::5]])
        x = np.union1d(x, np.interp(np.arange(4 * x.size) / 4, np.arange(x.size), x))
        gap = np.abs(law.cdf(x, n)[0] - [1 - law.exceedance(each) for each in x]).max()
        assert gap - 3e-5 < distances[n[0] - 1] < gap + 0.01


@pytest.mark.parametrize("number", range(9))
def test_moments_are_the_integrals_of_quantiles(number):
    model = process("bias", number)
    law, third = theory.law_of(model), np.array([3])
    for quantile, mean, variance in (
        (lambda level: law.quantile(level, third)[0], law.mean(third)[0], law.variance(third)[0]),
        (lambda level: law.limit(f"q{level}"), law.limit("mean"), law.limit("variance")),
    ):
        z = np.linspace(-7.5, 7.5, 1201)
        scores = (np.array([quantile(level) for level in stats.norm.cdf(z).tolist()]) - mean) / np.sqrt(variance)
        moments = [integrate.simpson(scores**power * stats.norm.pdf(z), x=z) for power in (1, 2)]
        assert_allclose(moments, [0, 1], atol=1e-3)
    assert theory.exceedance(model, theory.steady_state(model, "q0.9")) == pytest.approx(0.1)


def test_a_change_of_shape_keeps_the_mean_and_variance_of_gaussian_noise():
    model = next(m for k in range(99) if "shape over white Gaussian" in (m := process("bias", k)).description)
    truth = gw.exact(model)
    assert truth.distance(1) > 0.05
    assert [truth.mean(1), truth.variance(1)] == pytest.approx([truth.steady_state[x] for x in ("mean", "variance")])


@pytest.mark.parametrize("family", ["bias", "chain", "queue"])
def test_warm_ups_range_from_nothing_to_two_fifths_of_the_run(family):
    models = [process(family, number) for number in range(90)]
    points = np.array([theory.truncation_point(model, 0.05) for model in models])
    assert points.min() <= 1 and 40 < np.median(points) < 200 and 600 < points.max() < 0.45 * LENGTH
    for model in models[:30]:
        distances = np.append(1, distances_of(model))
        for tolerance in (0.05, 0.2):
            assert theory.truncation_point(model, tolerance) == np.flatnonzero(distances > tolerance)[-1], model


def test_the_unsettled_are_far_from_any_steady_state_and_still_moving():
    for number in range(140):
        distances = distances_of(model := process("unsettled", number), LENGTH // 2)
        assert drift(model) > 0.2 and (distances is None or distances.min() > 0.2), model


@pytest.mark.parametrize(("family", "number"), [("bias", 2), ("bias", 4), ("chain", 3), ("queue", 3)])
def test_a_study_is_scored(family, number):
    model = process(family, number)
    score = gw.study(model, method="fixed", share=0.01, observations=LENGTH, experiments=2, seed=1).score
    assert score["mean_distance"] == pytest.approx(distances_of(model)[20:].max(), abs=3e-5)
    assert score["steady_state_mean"] == theory.steady_state(model, "mean")
