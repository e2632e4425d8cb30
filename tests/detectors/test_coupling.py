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


@gw.jit
class Switch:
    """Off at first, and then flipped with a small chance. Step t is (1 - 2 flip)^t / 2 from the steady state."""

    def __init__(self, flip=0.02):
        self.flip = flip

    def init(self, replications, rng):
        return np.zeros(replications, bool)

    def step(self, on, rng):
        u = rng.random(on.shape)
        on = np.where(u < 2 * self.flip, u < self.flip, on)
        return on, on


@gw.jit
class Cycle:
    def __init__(self, period=2):
        self.period = period

    def init(self, replications, rng):
        return np.zeros(replications)

    def step(self, phase, rng):
        phase = np.where(phase + 1 < self.period, phase + 1, 0)
        return phase, phase + rng.normal(0, 0.1, phase.shape)


@gw.jit
class Trap:
    """White noise, but one replication in a thousand is 1 higher for a time with this mean."""

    def __init__(self, stay=1e9):
        self.stay = stay

    def init(self, replications, rng):
        return rng.random(replications) < 0.001

    def step(self, trapped, rng):
        trapped = trapped & (rng.random(trapped.shape) >= 1 / self.stay)
        return trapped, np.where(trapped, 10.0, 0.0) + rng.standard_normal(trapped.shape)


@gw.jit
class TwoSpeeds:
    def init(self, replications, rng):
        return {"fast": np.full(replications, 20.0), "slow": rng.normal(20, 1, replications)}

    def step(self, state, rng):
        fast, slow = state["fast"], state["slow"]
        state = {"fast": 0.5 * fast + rng.normal(size=fast.shape), "slow": 0.9 * slow + rng.normal(size=slow.shape)}
        return state, state


@gw.jit
class Breakdown:
    """A machine that fails and is repaired equally rarely. Step t is exp(-2 rate t) / 2 from the steady state."""

    def __init__(self, rate=1e-5):
        self.rate = rate

    def init(self, replications, rng):
        return np.zeros(replications, bool)

    def step(self, down, rng):
        u = rng.random(down.shape)
        down = np.where(u < 2 * self.rate, u < self.rate, down)
        return down, down


@gw.jit
class Conveyor:
    """Whole numbers pass along a belt. The start shows in the first `length` observations, and in no others."""

    def __init__(self, length=7):
        self.length = length

    def init(self, replications, rng):
        return np.full((replications, self.length), 99), np.zeros(replications, int)

    def step(self, state, rng):
        belt, total = state
        leaving, belt = belt[:, -1].copy(), np.roll(belt, 1, axis=1)
        belt[:, 0] = rng.poisson(3, len(belt))
        return (belt, total + leaving), {"leaving": leaving, "total": total}


@gw.jit
class Clocked:
    def __init__(self, tick=1):
        self.tick = tick

    def init(self, replications, rng):
        return np.zeros(replications)

    def step(self, time, rng):
        return time + self.tick, np.exp(-abs(time) / 20) + rng.standard_normal(time.shape)


@gw.jit
class Urn:
    """Ehrenfest's urn is as random as can be, but its count is odd and even by turns."""

    def init(self, replications, rng):
        return np.zeros(replications, int)

    def step(self, count, rng):
        count = count + np.where(rng.random(count.shape) < count / 4, -1, 1)
        return count, count


@gw.jit
class Coin:
    """Steady from the start. Common random numbers flip two copies together, and only seldom make them equal."""

    def init(self, replications, rng):
        return rng.random(replications) < 0.5

    def step(self, heads, rng):
        u = rng.random(heads.shape)
        heads = np.where(u < 0.02, u < 0.01, heads ^ (u > 0.5))
        return heads, heads


@gw.jit
class Blowup:
    def init(self, replications, rng):
        return np.ones(replications)

    def step(self, x, rng):
        x = x * (2 + rng.random(x.shape))
        return x, x


@gw.jit
class Thinning:
    """The state reaches the output only through a loop, a step later."""

    def init(self, replications, rng):
        return np.full(replications, 40), np.zeros(replications, int)

    def step(self, state, rng):
        count, shown = state

        def trial(loop):
            left, kept = loop
            return left - 1, kept + (rng.random(left.shape) < 0.5)

        _, kept = gw.while_loop(lambda loop: loop[0] > 0, trial, (count, np.zeros_like(count)))
        return (kept, kept), shown


@pytest.mark.parametrize(
    ("model", "tolerance", "experiments"),
    [
        (gw.model("mm1", rho=0.9), 0.05, 30),
        (gw.model("mm1", rho=0.8, output="wait"), 0.01, 15),
        (gw.model("mm1", rho=0.5, initial=101), 0.01, 10),
        (gw.model("mm1", rho=0.5), 0.001, 8),
        (gw.model("ggc", servers=3, rho=0.7, initial=30), 0.01, 10),
        (gw.model("arma"), 0.05, 8),
        (gw.model("arma", ar=[-0.8], ma=[], start=[30]), 0.01, 8),
    ],
    ids=str,
)
def test_against_theory(model, tolerance, experiments):
    result, exact = study(model, tolerance, experiments), theory.truncation_point(model, tolerance)
    assert_valid(result, exact)
    assert np.median(result.truncation_points.filled()) <= 1.4 * exact


def test_the_hardest_case_keeps_its_level():
    # Two-valued output has no second level at which noise could fail a step, and step 3 is only just too far.
    flip = (1 - (2 * 0.05001) ** (1 / 3)) / 2
    result = study(Switch(flip), 0.05, 200, max_observations=64)
    assert_valid(result, 3)
    assert np.median(result.truncation_points.filled()) <= 4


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
    "model",
    [gw.model("mm1", rho=0.4, initial=10), gw.model("arma", ar=[0.5, 0.2], ma=[0.4]), TwoSpeeds()],
    ids=["mm1", "arma", "jit"],
)
def test_every_back_end_and_memory_limit_gives_the_same_curve(backend, model, precision):
    own, reference = (
        detect(model, 0.2, curve=True, replications=229, max_observations=256, precision=precision, **machine)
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
    assert "had not met" in result.warnings[0] and len(result.warnings) <= 2


@pytest.mark.parametrize("period", [2, 3, 4, 5, 16, 31])
def test_a_cycle_gets_no_cut_though_it_divides_a_lag(period):
    assert detect(Cycle(period), max_observations=2048).status == "no_steady_state"


def test_a_periodic_chain_gets_no_cut():
    assert detect(Urn(), max_observations=2048).status == "no_steady_state"


@pytest.mark.parametrize("tick", [1, -0.1])
def test_a_clock_in_the_state_is_pointed_to_tolerance(tick):
    with pytest.raises(gw.InputError, match=r"holds a clock.*tolerance"):
        detect(Clocked(tick), max_observations=2048)


def test_a_queue_that_grows_like_clockwork_has_no_steady_state():
    model = gw.model("gg1", rho=1.1, arrival="deterministic", service="deterministic")
    assert detect(model, max_observations=2048).status == "no_steady_state"


def test_a_stable_queue_beyond_the_limit_is_only_too_short():
    for model in (gw.model("mm1", rho=0.999), gw.model("mm1", rho=0.5, initial=10**6)):
        assert detect(model, max_observations=2048).status == "too_short"


def test_a_rare_event_is_waited_for():
    # Nearly all pairs meet at once, and a lag of 16 would show no failure in most runs.
    result = study(Breakdown(), 0.05, 5, max_observations=20_000)
    assert result.found == 0


def test_only_the_cells_that_reach_the_output_must_meet():
    measures = detect(Conveyor(), 0.01, max_observations=1024).measures
    assert measures["leaving"].truncation_point == 7
    assert measures["total"].status == "no_steady_state"


def test_a_state_that_acts_through_a_loop():
    # Observation t is binomial with 40 trials and the chance 2^(1 - t), and in the end it is 0.
    exact = 1 + (stats.binom.sf(0, 40, 0.5 ** np.arange(1, 30)) > 0.05).sum()
    assert exact <= detect(Thinning(), max_observations=256).truncation_point <= exact + 1


@pytest.mark.ci
def test_a_few_slow_pairs_lengthen_the_lag():
    # The pilot mostly misses them. Step t is 0.001 exp(-t / 300) from the steady state.
    result = study(Trap(300), 0.0005, 4, replications=100_000)
    assert_valid(result, 207)


def test_a_few_pairs_that_never_meet_stop_the_answer():
    result = detect(Trap(), 0.01, max_observations=2000)
    assert result.status == "too_short"
    assert "had not met" in result.warnings[0] and "tolerance" in result.warnings[0]


def test_a_steady_start_deletes_nothing():
    assert detect("white-noise").truncation_point == 0
    assert detect(Switch(0.5), 0.001).truncation_point == 0


def test_several_measures_share_the_error_rate():
    both, alone = detect(TwoSpeeds(), curve=True), detect(TwoSpeeds(), value="slow", curve=True)
    assert both.measure == "slow" and 3 < both.measures["fast"].truncation_point < 12
    np.testing.assert_array_equal(both.curve.y, alone.curve.y)
    assert both.curve.band[1][-1] > alone.curve.band[1][-1]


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


def test_a_cut_that_waits_for_chance_meetings_comes_with_a_warning():
    result = detect(Coin(), replications=1000)
    assert result.truncation_point > 10 and "later than needed" in result.warnings[0]


@pytest.mark.ci
@pytest.mark.parametrize("parameters", [{"capacities": 5}, {"service_scv": 0.5}])
def test_a_costly_model_that_meets_by_chance_is_given_up_early(parameters):
    result = detect(gw.model("network", **parameters))
    assert result.status == "too_short" and result.observations < 2000
    assert "tolerance" in result.warnings[0]


@pytest.mark.ci
def test_a_repeat_that_its_cost_holds_back_still_warns():
    result = detect(gw.model("network", arrival_rates=(0.5, 0, 0), capacities=4))
    assert result.details["pairs"] > result.replications and "later than needed" in result.warnings[0]


def test_a_fault_in_the_model_is_raised():
    with pytest.raises(gw.InputError, match=r"test_coupling\.py.*at step"):
        detect(Blowup())


def test_a_network_has_a_cut_for_each_station():
    line = gw.model("network", arrival_rates=(0.5, 0), service_rates=(1, 0.8), routing=((0, 1), (0, 0)), interval=2)
    result = detect(line)
    data = gw.simulate(line, replications=4000, observations=120, seed=1)
    for name, values in data.items():
        cut = result.measures[name].truncation_point
        assert stats.ks_2samp(values[:, cut], values[:, -1]).statistic < 0.05 + 1.36 * (2 / 4000) ** 0.5
        assert stats.ks_2samp(values[:, cut // 4], values[:, -1]).statistic > 0.05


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
