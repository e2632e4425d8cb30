import numpy as np
import pytest
from scipy.signal import lfilter

import gpuwarm as gw
from gpuwarm.stats.diagnostics import diagnose


def autoregressive(weight, replications, observations):
    shocks = np.random.default_rng(1).normal(size=(replications, observations + 1000))
    return lfilter([1], [1, -weight], shocks)[:, 1000:]


CHAINS = {
    "slow": autoregressive(0.95, 4, 1001),
    "alternating": autoregressive(-0.5, 3, 200),
    "ties": autoregressive(0.7, 5, 700).round(),
    "heavy tails": np.exp(5 * autoregressive(0.5, 2, 33)),
    "own levels": autoregressive(0.5, 4, 500) + np.arange(4)[:, None],
    "own spreads": autoregressive(0.5, 4, 500) * np.arange(1, 5)[:, None],
}


@pytest.mark.ci
@pytest.mark.parametrize("kind", CHAINS)
def test_against_arviz(kind):
    arviz, chains = pytest.importorskip("arviz"), CHAINS[kind]
    assert diagnose(chains) == pytest.approx((arviz.ess(chains, method="bulk"), arviz.rhat(chains)), rel=1e-4)


@pytest.mark.parametrize(
    ("weight", "replications", "observations"),
    [(0.8, 10, 5000), (0.8, 100, 8000), (0.98, 40, 20_000), (0.5, 1, 300_000)],
)
def test_what_is_kept_against_theory_however_it_is_thinned(weight, replications, observations):
    result = gw.detect(autoregressive(weight, replications, observations))
    expected = replications * (observations - result.truncation_point) * (1 - weight) / (1 + weight)
    assert result.details["effective_sample_size"] == pytest.approx(expected, rel=0.15)
    assert 0.999 < result.details["r_hat"] < 1.01


def test_constant_and_brief_runs_have_no_diagnostics():
    assert diagnose(np.ones((3, 100))) is None and diagnose(CHAINS["slow"][:, :7]) is None
