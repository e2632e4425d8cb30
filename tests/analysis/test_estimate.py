import dataclasses
import json
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import gpuwarm as gw

QUEUE = gw.model("mm1", rho=0.7, initial=30)


def estimate(source, **options):
    return gw.estimate(source, **{"seed": 1, "threads": 1, **options})


def ramp(replications, observations):
    start = 8 * np.maximum(1 - np.arange(observations) / 30, 0)
    return 5 + start + np.random.default_rng(1).normal(size=(replications, observations))


@pytest.mark.parametrize("shape", [(7, 333), (300, 401)])
def test_data_against_scipy_and_numpy(shape):
    data = ramp(*shape)
    result = estimate(data, quantiles=[0.1, 0.5, 0.99], confidence=0.9)
    kept = data[:, result.deleted :]
    mean, *quantiles = result.estimates
    assert (result.deleted, result.observations, result.error_met) == (2 * result.truncation_point, shape[1], None)
    np.testing.assert_allclose((mean.low, mean.high), stats.ttest_1samp(kept.mean(axis=1), 0).confidence_interval(0.9))
    assert [e.measure for e in quantiles] == ["q0.1", "q0.5", "q0.99"]
    assert [e.value for e in quantiles] == np.quantile(kept, [0.1, 0.5, 0.99], method="inverted_cdf").tolist()


def test_data_says_how_much_more_it_needs():
    assert estimate(ramp(100, 400), absolute_error=0.05).error_met is True
    result = estimate(ramp(100, 400), absolute_error=0.002)
    assert result.error_met is False
    assert result.observations_needed == pytest.approx((1.984 / 0.002) ** 2 / 100, rel=4 * np.sqrt(2 / 99))
    assert f"{result.observations_needed:,}" in result.warnings[-1]


@pytest.mark.parametrize(("change", "unit"), [(1e9, 1), (0, 1e-9), (0, 1e200), (0, 1e-200)])
@pytest.mark.parametrize("replications", [1, 20])
def test_origin_and_unit(change, unit, replications):
    data = ramp(replications, 1000)
    plain, moved = (estimate(values, quantiles=0.9).estimates for values in (data, data * unit + change))
    for first, second in zip(plain, moved, strict=True):
        np.testing.assert_allclose(
            (np.array([second.value, second.low, second.high]) - change) / unit,
            [first.value, first.low, first.high],
            atol=1e-4,
        )


def test_atoms_are_exact():
    waits = estimate(gw.model("mm1", rho=0.4, output="wait"), quantiles=[0.5, 0.9])
    assert waits.error_met
    assert dataclasses.astuple(waits.estimates[1]) == ("q0.5", 0, 0, 0)
    counts = estimate(np.random.default_rng(2).poisson(3, (50, 1000)), quantiles=[0.5, 0.9, 0.99])
    for item, truth in zip(counts.estimates[1:], stats.poisson.ppf([0.5, 0.9, 0.99], 3), strict=True):
        assert item.low == item.value == item.high == truth


def test_constant_output():
    result = estimate(np.full((5, 1000), 0.1), quantiles=0.5, relative_error=0.01)
    assert {(e.value, e.low, e.high) for e in result.estimates} == {(0.1, 0.1, 0.1)}
    assert result.error_met and "same value" in result.warnings[-1]


def test_copies_of_one_run_count_as_one():
    run = ramp(1, 2000)
    copies, single = estimate(np.tile(run, (10, 1)), method="mser5"), estimate(run, method="mser5")
    assert copies.estimator == "spectral"
    assert copies.estimates[0].error == pytest.approx(single.estimates[0].error)


def test_a_quantile_beyond_the_data_is_not_bounded():
    result = estimate(ramp(5, 200), quantiles=[0.0001, 0.9999])
    assert result.estimates[1].low is None and result.estimates[2].high is None
    assert "q0.9999" in result.warnings[-1]
    json.dumps(result.to_dict(), allow_nan=False)


def test_one_short_run_gives_no_number():
    result = estimate(ramp(1, 90)[:, 40:], method="mser5")
    assert (result.status, result.truncation_point, result.estimates) == ("too_short", None, ())


@pytest.mark.parametrize("options", [{}, {"replications": 1}, {"estimator": "spectral"}, {"tolerance": 0.2}], ids=str)
def test_a_model_is_extended_until_the_error_is_met(options):
    result = estimate(QUEUE, quantiles=[0.9], relative_error=0.02, **options)
    assert result.error_met and result.deleted == 2 * result.truncation_point
    assert result.replications == (1 if result.estimator == "spectral" else 100)
    for item, truth in zip(result.estimates, (1 / 0.3, np.log(10) / 0.3), strict=True):
        assert item.error <= 0.02 * item.value
        assert abs(item.value - truth) < 2 * item.error


def test_adaptive_replication_deletion_is_as_published():
    model = gw.model("mm1", rho=0.8, service_rate=1.25, initial=100, output="population")
    result = estimate(model, method="add", ratio=3, relative_error=0.02)
    data = gw.simulate(model, replications=100, observations=result.observations, seed=1)
    assert result.deleted == result.truncation_point == gw.detect(data, method="add", ratio=3).truncation_point
    assert result.observations > 4 * result.deleted
    assert result.estimates[0].value == pytest.approx(data[:, result.deleted :].mean(dtype=np.float64))
    assert abs(result.estimates[0].value - 4) < 2 * result.estimates[0].error


@pytest.mark.ci
def test_coverage_against_theory():
    study = estimate(QUEUE, quantiles=[0.5, 0.99], experiments=60, replications=20)
    assert study.found == study.error_met == 60
    np.testing.assert_allclose([c.truth for c in study.coverage], np.array([1, np.log(2), np.log(100)]) / 0.3)
    assert all(c.covered >= stats.binom.ppf(0.001, 60, 0.95) for c in study.coverage)
    first = estimate(QUEUE, experiments=1).coverage[0]
    assert first.mean_value == estimate(QUEUE).estimates[0].value


def test_a_study_sees_the_bias_of_too_little_deletion():
    model = gw.model("mm1", rho=0.8, initial=100)
    study = estimate(model, method="relaxation", replications=100, observations=2000, experiments=10)
    assert study.coverage[0].covered == 0


def test_a_zero_mean_ends_with_advice():
    result = estimate("white-noise")
    assert result.error_met is False and "absolute_error" in result.warnings[-1]
    assert result.observations < 1_000_000  # A tenth of the cap.
    assert estimate("white-noise", relative_error=0.05, absolute_error=0.01).error_met


def test_the_cap_and_a_fixed_length():
    capped = estimate(QUEUE, relative_error=0.001, max_observations=5001)
    assert (capped.observations, capped.error_met) == (5001, False)
    assert "max_observations" in capped.warnings[-1]
    fixed = estimate(QUEUE, observations=3001)
    assert (fixed.observations, fixed.error_met) == (3001, None)


def test_memory_does_not_grow_with_the_run():
    estimate(QUEUE, observations=2000)
    tracemalloc.start()
    result = estimate(QUEUE, tolerance=0.3, quantiles=0.9, relative_error=1e-4, max_observations=250_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.observations == 250_000 and peak < 4 * 100 * 250_000 / 2
    assert abs(result.estimates[1].value - np.log(10) / 0.3) < 2 * result.estimates[1].error


def test_every_back_end_agrees(backend):
    options = {"quantiles": 0.9, "method": "add", "replications": 33}
    expected = estimate(QUEUE, backend="numpy", **options).estimates
    assert estimate(QUEUE, backend=backend, max_memory="16MB", **options).estimates == expected


def test_the_users_own_simulator():
    def simulator(seed, observations):
        return 3 + 20 * 0.8 ** np.arange(observations) + np.random.default_rng(seed).normal(size=observations)

    result = estimate(simulator, replications=10, absolute_error=0.01)
    assert result.error_met and abs(result.estimates[0].value - 3) < 0.02


def test_each_column_has_its_estimates(cli, tmp_path):
    values = ramp(10, 300).ravel()
    rows = np.column_stack([np.repeat(np.arange(10), 300), values, -values])
    np.savetxt(tmp_path / "runs.csv", rows, delimiter=",", header="replication,gain,loss", comments="")
    result = cli("estimate", tmp_path / "runs.csv", "--value", "gain,loss", "--json").json
    assert [round(each["estimates"][0]["value"]) for each in result["measures"]] == [5, -5]
    assert "loss: observations" in cli("estimate", tmp_path / "runs.csv", "--value", "gain,loss").out


def test_the_command(cli, tmp_path):
    arguments = "estimate", "mm1", "--set", "rho=0.5", "--quantiles", "0.5,0.9", "--seed", 1, "--threads", 1
    result = cli(*arguments, "--json", "--out", tmp_path / "result.json")
    assert result.status == 0
    assert [list(item) for item in result.json["estimates"]] == [["measure", "value", "low", "high"]] * 3
    assert json.loads((tmp_path / "result.json").read_text()) == result.json
    assert "within 5%: met" in cli(*arguments).out
    assert "truth 2," in cli(*arguments, "--experiments", 2).out


def test_no_truncation_point_gives_no_estimates(cli):
    result = cli("estimate", "mm1", "--set", "rho=1.2", "--max-observations", 2000, "--seed", 1, "--json")
    assert (result.status, result.json["status"], result.json["estimates"]) == (3, "no_steady_state", [])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("mm1 --quantiles 90", "0.9"),
        ("mm1 --quantiles half", "finite number"),
        ("mm1 --relative-error 5", "0.05"),
        ("mm1 --absolute-error 0", "above 0"),
        ("mm1 --confidence 95", "0.95"),
        ("mm1 --estimator spectrum", "spectral"),
        ("mm1 --estimator replications --replications 1", "at least 2"),
        ("mm1 --warmup -1", "at least 0"),
        ("mm1 --warmup 2.5", "whole number"),
        ("mm1 --set rho=0.5 --observations 500 --warmup 500", "leaves nothing"),
        ("mm1 --above high", "finite number"),
        ("mm1 --experiments 0", "at least 1"),
        ("mm1 --experiments 5 --plot coverage.png", "no plot"),
        ("periodic --experiments 5", "no steady-state values"),
    ],
)
def test_refusals(cli, arguments, cause):
    assert cause in cli("estimate", *arguments.split()).refusal


def test_a_published_method_loses_exactly_its_truncation_point():
    result = estimate(ramp(10, 400), method="mser5")
    assert result.deleted == result.truncation_point > 0


def test_the_replications_needed_are_enough():
    data = ramp(400, 200)
    needed = estimate(data[:40], warmup=50, absolute_error=0.012).replications_needed
    assert needed == pytest.approx((1.97 / 0.012) ** 2 / 150, rel=4 * np.sqrt(2 / 39))
    assert estimate(data[:40], absolute_error=0.1).replications_needed is None


def test_probabilities_against_theory():
    result = estimate(QUEUE, above=[5, 15])
    assert [item.measure for item in result.estimates] == ["mean", "P(>5)", "P(>15)"] and result.error_met
    for item, threshold in zip(result.estimates[1:], (5, 15), strict=True):
        assert abs(item.value - np.exp(-0.3 * threshold)) < 2 * item.error
    never = estimate(QUEUE, above=1e6)
    assert never.observations < 10**5 and "no kept value is above 1000000" in never.warnings[-1]


@pytest.mark.parametrize(("warmup", "enough"), [(0, False), (10, False), (100, True)])
def test_the_users_own_cut(warmup, enough):
    data = ramp(20, 400)
    result = estimate(data, warmup=warmup)
    assert (result.deleted, result.warmup_enough) == (warmup, enough)
    assert result.truncation_point == gw.detect(data).truncation_point
    assert result.estimates[0].value == pytest.approx(data[:, warmup:].mean())
    assert any("not enough" in warning for warning in result.warnings) != enough


def test_the_users_own_cut_is_in_model_time():
    result = estimate(gw.model("mm1", rho=0.5, output="population", interval=2.5), warmup=101)
    assert (result.deleted, result.deleted_time, result.warmup_enough) == (41, 101, True)


def test_the_users_own_cut_does_not_hide_a_trend(cli):
    result = cli("estimate", "mm1", "--set", "rho=1.2", "--max-observations", 2000, "--warmup", 100, "--json")
    assert (result.status, result.json["status"], result.json["warmup_enough"]) == (3, "no_steady_state", False)
    assert any("only this stretch" in warning for warning in result.json["warnings"])


@pytest.mark.parametrize("options", [{"quantiles": 0.9, "above": 3}, {"replications": 1}], ids=str)
def test_experiments_in_a_wave_end_as_they_would_alone(options):
    together, alone = (estimate(QUEUE, experiments=4, max_memory=size, **options) for size in ("1GB", "16MB"))
    assert together.coverage == alone.coverage and together.mean_observations == alone.mean_observations
