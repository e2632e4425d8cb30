"""Each of the generator's methods against SciPy's law, with constant parameters and with ones from the state."""

import numpy as np
import pytest
from scipy import stats

import gpuwarm as gw

LEVEL = 1e-4
"""Of each of some 300 tests."""

CASES = [
    ("random", (), stats.uniform()),
    ("uniform", (-3, 1e-3), stats.uniform(-3, 3.001)),
    ("standard_exponential", (), stats.expon()),
    ("exponential", (1e-9,), stats.expon(scale=1e-9)),
    ("standard_normal", (), stats.norm()),
    ("normal", (-50, 0.3), stats.norm(-50, 0.3)),
    *(("lognormal", (m, s), stats.lognorm(s, scale=np.exp(m))) for m, s in [(0, 1), (-20, 7), (3, 0.01)]),
    *(("standard_gamma", (a,), stats.gamma(a)) for a in (0.1, 0.999, 1, 1.001, 3, 7.5, 1e6)),
    ("gamma", (0.5, 40), stats.gamma(0.5, scale=40)),
    *(("triangular", (1, mode, 5), stats.triang((mode - 1) / 4, 1, 4)) for mode in (1, 2, 5)),
    *(("weibull", (a,), stats.weibull_min(a)) for a in (0.2, 1.5, 80)),
    ("pareto", (1.2,), stats.lomax(1.2)),
    *(("geometric", (p,), stats.geom(p)) for p in (0.9, 1e-4)),
    *(("poisson", (mean,), stats.poisson(mean)) for mean in (1e-3, 0.7, 9.99, 10, 47.3, 9999, 3e6)),
    *(
        ("binomial", (n, p), stats.binom(n, p))
        for n, p in [(1, 0.3), (7, 0.5), (20, 0.5), (100, 0.97), (1000, 0.4), (10**7, 3e-7), (10**7, 0.6)]
    ),
    *(("integers", (a, b), stats.randint(a, b)) for a, b in [(-2, 5), (0, 4000), (0, 12_000_000)]),
]


@gw.jit
class Draw:
    def __init__(self, method, parameters, where="constant", **keywords):
        self.method, self.parameters, self.where, self.keywords = method, parameters, where, keywords

    def init(self, replications, rng):
        return [np.full(replications, x) for x in (0, *(self.parameters if self.where != "constant" else ()))]

    def step(self, state, rng):
        def draw(*_):
            return 1, getattr(rng, self.method)(*state[1:] or self.parameters, size=len(state[0]), **self.keywords)

        return state, (gw.while_loop(lambda s: s[0] == 0, draw, (0, 0)) if self.where == "loop" else draw())[1]


def sample(model, precision):
    return gw.simulate(model, replications=500, observations=200, seed=11, precision=precision).astype(float)


def fit(values, law):
    """The p-value of a chi-squared test on classes that reach far into both tails."""
    tails = np.array([3e-4, 1e-3, 3e-3, 0.01])
    edges = np.unique(law.ppf([*tails, *np.arange(1, 40) / 40, *(1 - tails)]))
    edges = edges[law.sf(edges) > 1e-4]
    counts = np.bincount(np.searchsorted(edges, values.ravel()), minlength=len(edges) + 1)
    return stats.chisquare(counts, values.size * np.diff([0, *law.cdf(edges), 1])).pvalue


@pytest.mark.parametrize("precision", [32, pytest.param(64, marks=pytest.mark.ci)])
@pytest.mark.parametrize(("method", "parameters", "law"), CASES, ids=[f"{case[0]}{case[1]}" for case in CASES])
def test_fit_against_scipy(method, parameters, law, precision):
    for where in ("constant", "state", "loop"):
        values = sample(Draw(method, parameters, where), precision)
        assert law.support()[0] <= values.min() and values.max() <= law.support()[1] * (1 + 1e-7), where
        assert fit(values, law) > LEVEL, where
        high = values > np.median(values) if (values > np.median(values)).any() else values == values.max()
        high = high - high.mean()
        for products in (high[1:] * high[:-1], high[:, 1:] * high[:, :-1]):
            assert abs(products.mean()) < 4.5 * high.var() / np.sqrt(products.size) + 1e-4, where


@pytest.mark.parametrize("count", [3, 100])
def test_choice_follows_its_probabilities(count):
    chances, options = np.arange(count) / (count * (count - 1) / 2), np.arange(count) * 2.5
    values = sample(Draw("choice", (options,), p=chances), 32)
    assert values.min() > 0 and fit(values / 2.5, stats.rv_discrete(values=(range(count), chances))) > LEVEL
    assert fit(sample(Draw("choice", (count,)), 32), stats.randint(0, count)) > LEVEL


@pytest.mark.parametrize(
    ("method", "parameters", "value"),
    [
        *[("poisson", (0,), 0), ("binomial", (0, 0.5), 0), ("binomial", (9, 0), 0), ("binomial", (9, 1), 9)],
        *[("gamma", (0, 2), 0), ("exponential", (0,), 0), ("normal", (4, 0), 4), ("integers", (3, 4), 3)],
        *[("uniform", (2, 2), 2), ("weibull", (0,), 0), ("geometric", (1,), 1)],
    ],
)
def test_degenerate_laws_are_as_in_numpy(method, parameters, value):
    assert getattr(np.random.default_rng(1), method)(*parameters) == value
    for where in ("constant", "state"):
        assert (gw.simulate(Draw(method, parameters, where), observations=8, seed=1) == value).all()


@pytest.mark.parametrize("where", ["constant", "state"])
@pytest.mark.parametrize(
    ("method", "parameters"),
    [
        *[("poisson", (-1,)), ("binomial", (5, 1.5)), ("binomial", (-1, 0.5)), ("gamma", (-1, 1)), ("normal", (0, -1))],
        *[("exponential", (-2,)), ("triangular", (0, 3, 2)), ("integers", (4, 4)), ("weibull", (-1,))],
    ],
)
def test_what_numpy_refuses_is_refused(method, parameters, where):
    with pytest.raises(ValueError):
        getattr(np.random.default_rng(1), method)(*parameters)
    with pytest.raises(gw.InputError, match=rf"test_distributions.py:\d+: .*{method}"):
        gw.simulate(Draw(method, parameters, where), observations=8, seed=1)
