"""What every detector must do. One that joins the catalogue is tested here at once."""

import json
from dataclasses import fields
from functools import cache

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm.core.errors import InputError
from gpuwarm.detectors import catalogue
from gpuwarm.detectors.options import MethodOptions

# Settings under which a method can judge 200 replications of 2,000 observations.
SETTINGS = {
    "asd": {"alpha": 1e-4, "safety": 0.002},
    "tolerance": {"tolerance": 0.3},
    "relaxation": {"load": 0.7},
    "yucesan": {"batch_size": 20, "shuffles": 99},
    "yucesan2": {"batch_size": 10, "shuffles": 99},
    "schruben2": {"window": 80},
}
BLIND = ("none", "fixed")
"""Their cut depends only on the length of the run."""
SHAPE = 200, 2000
START = np.maximum(1 - np.arange(SHAPE[1]) / 40, 0)


@pytest.fixture(params=[name for name, kind in catalogue().items() if not kind.needs_model])
def method(request):
    """Each method that takes data."""
    return request.param


@pytest.fixture(params=catalogue())
def any_method(request):
    return request.param


def detect(data, method, **options):
    return gw.detect(data, method=method, threads=1, **SETTINGS.get(method, {}), **options)


def study(model, method, **options):
    options = {"experiments": 5, "seed": 3, "max_observations": 1003, **SETTINGS.get(method, {}), **options}
    return gw.study(model, method=method, threads=1, **options)


def verdict(result):
    return result.status, result.truncation_point


def outcomes(result):
    return list(zip(result.statuses, result.truncation_points.filled(), result.observations, strict=True))


def continuous():
    return 3 * START + np.random.default_rng(1).normal(size=SHAPE)


def tied():
    return np.random.default_rng(2).poisson(0.5 + 2.5 * START, SHAPE).astype(float)


@pytest.mark.parametrize("make", [continuous, tied])
def test_a_plain_transient_is_cut(method, make):
    data = make()
    result = detect(data, method)
    assert result.status == "found"
    assert 20 <= result.truncation_point <= 1000 or method == "none"
    assert (result.replications, result.observations) == SHAPE
    np.testing.assert_array_equal(data, make())


@pytest.mark.parametrize("make", [continuous, tied])
def test_origin_and_unit_do_not_matter(method, make):
    data = make()
    expected = verdict(detect(data, method))
    for changed in (data + 1e9, data * 1e-9, data * 1e200, data * 1e-200):
        assert verdict(detect(changed, method)) == expected


@pytest.mark.parametrize("value", [0.0, 0.1, -1e9])
def test_constant_output_ends_at_the_first_chance(method, value):
    # Yücesan's rules always delete a batch, and the relaxation time and a fixed share do not look.
    most = {"yucesan": 20, "yucesan2": 10, "relaxation": 107, "fixed": 200}.get(method, 1)
    result = detect(np.full(SHAPE, value), method)
    assert result.status == "found"
    assert result.truncation_point <= most


def test_a_transient_into_constant_output_ends(method):
    result = detect(np.tile(0.1 + START, (SHAPE[0], 1)), method)
    assert result.status == "found"
    assert 20 <= result.truncation_point <= 1000 or method == "none"


def test_two_valued_output_ends(method):
    result = detect(np.random.default_rng(3).integers(2, size=SHAPE), method)
    assert result.status == "found"


@pytest.mark.parametrize("length", [1, 2])
def test_very_short_output_is_too_short(method, length):
    expected = ("found", 0) if method in BLIND else ("too_short", None)
    assert verdict(detect(continuous()[:, :length], method)) == expected


@pytest.mark.parametrize("length", [3, 5, 11, 17, 27, 33, 51, 100, 257, 601])
def test_a_cut_always_leaves_something(method, length):
    for data in (np.ones((SHAPE[0], length)), continuous()[:, -length:], tied()[:, :length]):
        result = detect(data, method, curve=True)
        assert (result.truncation_point is None) == (result.status != "found")
        assert result.truncation_point is None or 0 <= result.truncation_point < length
        json.dumps(result.to_dict(), allow_nan=False)


def test_one_replication_is_judged_or_refused(method):
    if catalogue()[method].minimum_replications > 1:
        with pytest.raises(InputError, match="needs at least"):
            detect(continuous()[0], method)
    else:
        result = detect(continuous()[0], method)
        assert result.status == "found" or result.warnings


def test_the_curve_changes_nothing(method):
    result = detect(continuous(), method, curve=True)
    assert verdict(result) == verdict(detect(continuous(), method))
    if method in BLIND:
        assert result.curve is None
        return
    assert result.curve.label
    assert len(result.curve.x) == len(result.curve.y) > 0
    assert np.isfinite(result.curve.y).all()
    assert (np.diff(result.curve.x) > 0).all()


def test_a_model_gives_what_its_data_gives(method):
    queue, options = gw.model("mm1", rho=0.7), {"replications": 200, "observations": 2003, "seed": 5}
    expected = detect(gw.simulate(queue, **options), method, seed=5).truncation_point
    assert verdict(detect(queue, method, **options)) == ("found", expected)


@cache
def on_back_end(method, backend):
    return outcomes(study(gw.model("mm1", rho=0.5, initial=10), method, experiments=2, backend=backend))


def test_the_back_end_does_not_matter(any_method, backend):
    assert on_back_end(any_method, backend) == on_back_end(any_method, "numpy")


def test_memory_and_other_experiments_do_not_matter(any_method):
    queue = gw.model("mm1", rho=0.7, initial=10)
    expected = outcomes(study(queue, any_method, experiments=17))
    assert outcomes(study(queue, any_method, experiments=17, max_memory="16MB")) == expected
    assert outcomes(study(queue, any_method, experiments=1)) == expected[:1]


def test_an_overloaded_queue_ends_at_the_limit(any_method):
    fractions = []
    result = study(gw.model("mm1", rho=5), any_method, progress=fractions.append)
    assert result.found == 0 or any_method in ("asd", "chodera", *BLIND)  # By definition, these always give a cut.
    assert result.warnings or any_method in BLIND
    assert result.observations.max() <= 1003
    assert all(0 <= fraction <= 1 for fraction in fractions)


@pytest.mark.parametrize("value", ["nonsense", "-1", "nan"])
def test_a_bad_parameter_is_refused_by_name(cli, any_method, value):
    for field in fields(catalogue()[any_method]):
        if field.default is not False:
            flag = "--" + field.name.replace("_", "-")
            assert field.name in cli("detect", "mm1", "--method", any_method, f"{flag}={value}").refusal


def test_every_parameter_is_a_declared_option_and_every_option_has_a_method():
    parameters = {field.name for kind in catalogue().values() for field in fields(kind)}
    assert parameters == set(MethodOptions.names()) - {"method", "options"}
