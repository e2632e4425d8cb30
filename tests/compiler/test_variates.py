"""The NumPy generator and transforms against published answers and theory. The contract ties the others to it."""

import numpy as np
import pytest
from scipy import stats

import gpuwarm as gw
from gpuwarm.compiler import variates

ONES = 0xFFFFFFFF


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([ONES] * 4, [ONES] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_against_the_known_answers_of_random123(counter, key, expected):
    assert np.concatenate(variates.philox(key[0] | key[1] << 32, *counter)).tolist() == expected


def uniforms(precision, high, low):
    return variates.uniform32(high) if precision == 32 else variates.uniform64(high, low)


@pytest.mark.parametrize("precision", [32, 64])
def test_extreme_bits_give_finite_values(precision):
    words = np.array([0, ONES], np.uint32)
    u = uniforms(precision, words, words)
    assert 0 < u[0] < 1e-9 and 1 - 1e-7 < u[1] < 1
    exponentials = variates.minus_log(u)
    assert 21 < exponentials[0] < 37 and 0 < exponentials[1] < 1e-7
    assert np.isfinite(variates.circle(u)).all()


@pytest.mark.parametrize("precision", [32, 64])
def test_transforms_against_the_maths_library(precision):
    rng = np.random.default_rng(1)
    high, low = rng.integers(2**32, size=(2, 200_000), dtype=np.uint32)
    high >>= rng.integers(32, size=high.size, dtype=np.uint32)
    u = uniforms(precision, np.concatenate([high, ~high]), np.concatenate([low, low]))
    eps, exact = np.finfo(u.dtype).eps, u.astype(np.longdouble)
    np.testing.assert_allclose(variates.minus_log(u), -np.log(exact), rtol=4 * eps)
    angle = 2 * np.pi * (exact - 0.5)
    np.testing.assert_allclose(variates.circle(u), [np.cos(angle), np.sin(angle)], rtol=0, atol=8 * eps)


@pytest.mark.parametrize("precision", [32, 64])
@pytest.mark.parametrize(
    ("model", "law"),
    [(gw.model("white-noise"), stats.norm), (gw.model("gg1", arrival="deterministic", rho=1e-3), stats.expon)],
    ids=["normal", "exponential"],
)
def test_variates_against_their_law_with_tails(model, law, precision):
    values = gw.simulate(model, replications=2000, observations=4000, seed=2, precision=precision)
    assert stats.kstest(values[:100].ravel(), law.cdf).pvalue > 0.001
    for chance in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        for count in ((values > law.isf(chance)).sum(), (values < law.ppf(chance)).sum()):
            assert stats.binomtest(int(count), values.size, chance).pvalue > 1e-4
    centred = values.astype(np.float64) - law.mean()
    for x in (centred, centred**2 - 1):
        for products in (x[1:] * x[:-1], x[:, 1:] * x[:, :-1], x[:, 4:] * x[:, :-4]):
            assert abs(products.mean()) < 4 * stats.sem(products, axis=None)


def test_partners_are_uniform_within_their_stratum():
    picks = variates.partners(5, np.arange(7000)[:, None], 6, np.arange(10), 7, 7)
    assert np.array_equal(picks // 7, np.broadcast_to(np.arange(1, 11), picks.shape))
    assert stats.chisquare(np.bincount(picks.ravel())[7:]).pvalue > 0.001
