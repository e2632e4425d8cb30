import json

import numpy as np
import pytest
from scipy import stats

import gpuwarm as gw
from gpuwarm import backends, theory
from gpuwarm.detectors.coupling.bound import Bound, count_crossings

QUEUE = gw.model("mm1", rho=0.7, initial=10)


def detect(source, tolerance=0.05, **options):
    return gw.detect(source, **{"method": "coupling", "tolerance": tolerance, "seed": 1, "threads": 1} | options)


def study(source, tolerance, experiments, **options):
    return gw.study(
        source, method="coupling", tolerance=tolerance, experiments=experiments, seed=2, threads=1, **options
    )


def assert_valid(result, exact):
    assert result.found == result.experiments
    early = (result.truncation_points.filled() < exact).sum()
    assert early <= stats.binom.ppf(0.99, result.experiments, 0.05)


@pytest.mark.parametrize(
    ("model", "tolerance", "experiments"),
    [
        (gw.model("mm1", rho=0.9), 0.05, 30),
        (gw.model("mm1", rho=0.8, output="wait"), 0.01, 15),
        (gw.model("mm1", rho=0.5, initial=101), 0.01, 10),
        (gw.model("mm1", rho=0.5), 0.001, 8),
        (gw.model("arma"), 0.05, 8),
        (gw.model("arma", ar=[-0.8], ma=[], start=[30]), 0.01, 8),
    ],
    ids=str,
)
def test_against_theory(model, tolerance, experiments):
    result, exact = study(model, tolerance, experiments), theory.truncation_point(model, tolerance)
    assert_valid(result, exact)
    assert np.median(result.truncation_points.filled()) <= 1.4 * exact


@pytest.mark.parametrize("chances", [(0, 0.99, 0.01, 0, 0), (0.05, 0.89, 0.06, 0, 0), (0, 0.9966, 0, 0.0002, 0.0032)])
def test_the_bound_holds_its_level_for_any_law(chances):
    # The chances are those of W = -1, 0, 1, 2, 3, whose mean is 0.01. From 2 up, later lags make up the rest.
    counts = np.random.default_rng(1).multinomial(10_000, chances, 20_000).T
    against = counts[2:].sum(axis=0)
    crossings = np.array([against - counts[0], against + counts[0]])
    upper = Bound(10_000, 0.01, 0.05).upper(crossings, counts[3] + counts[4], counts[4])
    assert (upper < 0.01).mean() <= 0.05
    assert np.median(upper) < 0.035


@pytest.mark.parametrize("pairs", [1, 17, 257])
def test_crossings_against_their_definition(backend, pairs):
    device, rng = backends.select(backend), np.random.default_rng(pairs)
    output = np.stack([base := rng.integers(40, size=(5, pairs)), base + rng.integers(-2, 3, (5, pairs))])
    terms = np.subtract(*(output[..., None] <= np.arange(-3, 44)).astype(int))
    expected = np.array([np.abs(terms.sum(axis=1)).max(axis=1), np.abs(terms).sum(axis=1).max(axis=1)])
    with device.working():
        for floor in (0, 1, expected.max() - 1, expected.max(), 300):
            counted = count_crossings(device, device.upload(output.astype(np.float32)), int(max(floor, 0)))
            np.testing.assert_array_equal(np.maximum(counted, floor), np.maximum(expected, floor))


def test_the_curve_follows_the_exact_distance_and_changes_nothing():
    result = detect(QUEUE, 0.01, curve=True)
    curve, (low, high) = result.curve, result.curve.band
    exact = gw.exact(QUEUE).distance(curve.x)
    assert np.abs(curve.y - exact).max() < 0.025
    assert (exact <= high).mean() >= 0.95 and (low <= curve.y).all() and (curve.y <= high).all()
    assert result.truncation_point == curve.x[high > curve.threshold].max() == detect(QUEUE, 0.01).truncation_point
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("precision", [32, 64])
@pytest.mark.parametrize(
    "model", [gw.model("mm1", rho=0.4, initial=10), gw.model("arma", ar=[0.5, 0.2], ma=[0.4])], ids=str
)
def test_every_back_end_and_memory_limit_gives_the_same_curve(backend, model, precision):
    own, reference = (
        detect(model, 0.2, curve=True, replications=197, max_observations=256, precision=precision, **machine)
        for machine in ({"backend": backend, "max_memory": "16MB"}, {"backend": "numpy"})
    )
    assert own.status == "found" and own.details == reference.details
    np.testing.assert_array_equal(own.curve.band, reference.curve.band)


@pytest.mark.parametrize(
    "model",
    [gw.model("mm1", rho=1), gw.model("mm1", rho=1.05), gw.model("arma", ar=[1], ma=[], constant=0), "storehouse"],
    ids=str,
)
def test_an_unstable_model_gets_no_cut(model):
    result = study(model, 0.001, 5, max_observations=8000)
    assert result.found == 0 and result.no_steady_state >= 4
    assert "had not met" in result.warnings[0]


def test_a_queue_that_grows_like_clockwork_has_no_steady_state():
    model = gw.model("gg1", rho=1.1, arrival="deterministic", service="deterministic")
    assert detect(model, max_observations=2048).status == "no_steady_state"


def test_a_stable_queue_beyond_the_limit_is_only_too_short():
    for model in (gw.model("mm1", rho=0.999), gw.model("mm1", rho=0.5, initial=10**6)):
        assert detect(model, max_observations=2048).status == "too_short"


@pytest.mark.parametrize("length", [1, 31, 32, 33, 100])
def test_a_short_run_is_too_short_or_still_changing(length):
    result = detect(gw.model("mm1", rho=0.9, initial=50), observations=length)
    assert result.truncation_point is None and result.observations <= length
    assert "observations" in result.warnings[0]


def test_differences_that_cancel_get_more_pairs_unless_the_number_is_given():
    model = gw.model("arma", ar=[0.9], ma=[], start=[10])  # It starts at its mean, so only the spread is wrong.
    own, fixed = detect(model, 0.01), detect(model, 0.01, replications=10_000)
    assert own.details["pairs"] > 2 * own.replications and fixed.details["pairs"] == 10_000
    assert own.truncation_point == detect(model, 0.01, curve=True).truncation_point
    exact = theory.truncation_point(model, 0.01)
    assert exact <= own.truncation_point <= 1.4 * exact < fixed.truncation_point


def test_too_few_pairs_are_told_how_many_are_needed():
    result = detect(QUEUE, replications=100)
    assert result.status == "too_short"
    assert detect(QUEUE, replications=result.details["replications_needed"]).status == "found"


def test_what_it_cannot_take_is_pointed_to_tolerance(cli, tmp_path):
    np.save(tmp_path / "runs.npy", np.random.default_rng(1).normal(size=(30, 100)))
    for source in (tmp_path / "runs.npy", "linear-mean", "periodic"):
        assert "--method tolerance" in cli("detect", source, "--method", "coupling").refusal
    assert "0.0001" in cli("detect", "mm1", "--method", "coupling", "--tolerance", 0.00005).refusal


def test_a_tolerance_alone_still_selects_tolerance():
    assert gw.detect(QUEUE, tolerance=0.3, seed=1).method == "tolerance"


def test_tolerance_mentions_it_only_where_it_applies():
    def warnings(model):
        return " ".join(gw.detect(model, tolerance=0.02, observations=40, seed=1, threads=1).warnings)

    assert "coupling" in warnings(gw.model("mm1", rho=0.2))
    assert "coupling" not in warnings("linear-mean")
    with pytest.raises(gw.InputError, match="coupling"):
        gw.detect(QUEUE, tolerance=0.001)


def test_an_estimate_after_it_covers_the_truth():
    result = gw.estimate(QUEUE, method="coupling", tolerance=0.01, seed=1, threads=1)
    assert result.method == "coupling"
    assert result.estimates[0].low < 1 / 0.3 < result.estimates[0].high
