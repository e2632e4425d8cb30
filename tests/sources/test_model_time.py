"""Functions that run to a model time, or for a length of their own, and return rows."""

from collections import Counter, namedtuple
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.options import RunOptions
from gpuwarm.sources.function import experiments
from gpuwarm.sources.function.experiments import seeds
from gpuwarm.sources.user import open_simulator

OPTIONS = {"replications": 10, "seed": 1, "threads": 1}
SLOT = np.zeros(1, np.int32)
Visit = namedtuple("Visit", "arrival_time wait")


def arrivals(seed, until, rate):
    """A Poisson process, and a generator for the marks. A longer run begins with the shorter one."""
    gaps, marks = np.random.default_rng(seed).spawn(2)
    times = gaps.exponential(1 / rate, int(1.3 * rate * until) + 60).cumsum()
    return times[times < until], marks


def visits(seed, until, unit=1):
    """Five arrivals in 25 units of time, whose waits are 6 too long until time 1,000."""
    times, marks = arrivals(seed, until, 0.2 / unit)
    return times, marks.exponential(1, len(times)) + 6 * (times < 1000 * unit)


def pairs(seed, until, unit=1):
    return list(zip(*visits(seed, until, unit), strict=True))


def frame(seed, until):
    return pd.DataFrame(pairs(seed, until), columns=Visit._fields)


def ward(seed, until, stay=3.0):
    """M/M/infinity with 2 arrivals in a unit of time: the stays of those who have left, and the number present."""
    times, marks = arrivals(seed, until, 2)
    stays = marks.exponential(stay, len(times))
    left = times + stays < until
    changes = np.concatenate([[0], times, (times + stays)[left]])
    steps = np.concatenate([[0], np.ones(len(times)), -np.ones(left.sum())])[np.argsort(changes)]
    return {"stay": pd.Series(stays[left], times[left]), "present": pd.Series(steps.cumsum(), np.sort(changes))}


def opened(function, replications=10, files=None, **run):
    options = RunOptions(seed=1, **run)
    return closing(open_simulator(function, options, FileOptions(**files or {}), replications, 1))


def draw(source, *steps):
    runs = source.start(backends.select("numpy"), 1, np.zeros(1, np.uint32))
    return np.concatenate([runs.draw(SLOT, count)[0] for count in steps])


@pytest.mark.parametrize(
    "function",
    [
        frame,
        pairs,
        visits,
        lambda seed, until: [Visit(*pair) for pair in pairs(seed, until)],
        lambda seed, until: (Visit(*pair)._asdict() for pair in pairs(seed, until)),
        lambda seed, until: frame(seed, until).set_index("arrival_time").wait,
        lambda seed, until: dict(pairs(seed, until)),
        lambda seed, until: {"wait": pairs(seed, until), "mean": 1.0},
        lambda seed, until: pd.DataFrame([Visit(*pair) for pair in pairs(seed, until)])[["arrival_time", "wait"]],
        lambda until, seed: pairs(seed, until),
        lambda seed, max_time: frame(seed, max_time),
        lambda seed, run_length=1440: pairs(seed, run_length),
        lambda sim_duration, seed: pairs(seed, sim_duration),
        lambda seed, until: pairs(seed, 60 * until),
        lambda seed, until: pairs(seed, until / 60),
        lambda seed, unit=1, *, until: pairs(seed, until, unit),
        lambda unit=1, random_seed=0, until=99: pairs(random_seed, until, unit),
        lambda seed, observations: pairs(seed, 6 * observations + 500)[:observations],
    ],
)
def test_each_form_gives_the_rows_and_their_times(function):
    times, waits = zip(*(visits(seed, 20_000) for seed in seeds(1, 0, 3).tolist()), strict=True)
    with opened(function, 3) as inputs:
        [source] = [measure.source for measure in inputs.measures]
        assert ([run[:2000] for run in waits] == draw(source, 100, 1900).T).all()
        assert source.time(1500) == pytest.approx(np.mean([run[1500] for run in times]))
        records = source.records(1, 0, 700)
        assert records.kind == "tally" and np.array_equal(records.times, [run[:700] for run in times])
        assert not source.warnings()


@pytest.mark.parametrize("unit", [1e-5, 1, 1e7])
def test_the_run_length_suits_the_unit_of_time(unit):
    asked = []

    def model(seed, until):
        asked.append(until / unit)
        return visits(seed, until, unit)

    result = gw.detect(model, **OPTIONS)
    assert 950 < result.truncation_time / unit < 2000
    assert np.median(asked) < 15 * 1000 and asked[-1] < 40 * 1000


def test_one_run_serves_every_measure_and_estimates_agree_with_theory():
    calls = Counter()

    def counted(seed, until):
        calls[seed, until] += 1
        return ward(seed, until)

    result = gw.estimate(counted, confidence=0.999, **OPTIONS)
    for name, truth in {"stay": 3, "present": 6}.items():
        mean = result.measures[name].estimates[0]
        assert mean.low < truth < mean.high < 1.06 * truth
    assert {count for (seed, _), count in calls.items() if seed != seeds(1, 0, 1)[0]} == {1}


def test_a_level_is_averaged_over_intervals_of_model_time():
    with opened(ward, 2, {"value": "present", "interval": 4}) as inputs:
        source = inputs.measures[0].source
        assert (source.interval, source.time(10)) == (4, 40)
        level = ward(int(seeds(1, 0, 1)[0]), 13_000)["present"]
        edges = np.arange(0, 12_001, 4)
        area = np.append(0, (level.to_numpy()[:-1] * np.diff(level.index)).cumsum())
        assert draw(source, 3000)[:, 0] == pytest.approx(np.diff(np.interp(edges, level.index, area)) / 4)
        records = source.records(1, 0, 50)
        assert records.kind == "level" and (records.ends == 200).all() and records.times[0][-1] <= 200


def test_entities_that_have_not_left_do_not_bias_the_rows():
    """With 400 present, the last few thousand rows of any run lack the long stays."""
    with opened(ward, 4, {"value": "stay"}, set={"stay": 200}) as inputs:
        stays = draw(inputs.measures[0].source, 12_000)
    truth = [arrivals(seed, 1, 2)[1].exponential(200, 12_000) for seed in seeds(1, 0, 4).tolist()]
    assert np.sort(stays.T).mean() == pytest.approx(np.mean(truth), rel=0.003)
    assert (np.array(truth)[:, :1000] == stays[:1000].T).mean() > 0.99


def restarting(seed, until):
    """A longer run is another run altogether."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, until, rng.poisson(until)))
    return times, rng.normal(size=len(times))


def test_values_do_not_depend_on_chunks_memory_or_other_replications(monkeypatch):
    with opened(restarting, 6) as inputs:
        expected = draw(inputs.measures[0].source, 5000)
        assert "does not begin a longer run" in str(inputs.measures[0].source.warnings()[0])
    monkeypatch.setattr(experiments, "_IN_MEMORY", 1000)
    with opened(restarting, 3) as inputs:
        assert (draw(inputs.measures[0].source, *[500] * 10) == expected[:, :3]).all()


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (frame, {"until": 8000}),
        (lambda seed: frame(seed, 8000), {}),
        (lambda seed, servers=3: frame(seed, 8000), {}),
        (lambda seed, servers: frame(seed, 2000 * servers), {"set": {"servers": 4}}),
        (lambda span=8000, seed=None: frame(seed, span), {}),
        (lambda seed: (Visit(*pair) for pair in pairs(seed, 8000)), {}),
    ],
)
def test_a_fixed_length_against_the_same_runs_as_data(function, options):
    data = gw.detect([frame(seed, 8000) for seed in seeds(1, 0, 10).tolist()], method="mser5")
    result = gw.detect(function, method="mser5", **options, **OPTIONS)
    assert (result.truncation_point, result.observations) == (data.truncation_point, data.observations)
    assert result.truncation_time == pytest.approx(data.truncation_time)


def test_a_study_of_runs_whose_lengths_vary():
    study = gw.study(lambda seed: visits(seed, 8000), experiments=12, method="mser5", **OPTIONS)
    assert study.found == 12 and 150 < study.mean < 400


@pytest.mark.parametrize("scale", [1 / 60, 0.7, 60])
@pytest.mark.parametrize("is_fixed", [False, True])
def test_times_in_another_unit_than_until(scale, is_fixed):
    """No level is held from the last row until `until`, and no row of an audit is lost between two runs."""

    def level(seed, until):
        return {"present": ward(seed, until * scale)["present"]}

    def audit(seed, until):
        return np.arange(until) * scale, np.random.default_rng(seed).normal(size=until)

    length = {"until": round(600 / scale)} if is_fixed else {}
    with opened(level, files={"interval": 1}, **length) as inputs:
        source = inputs.measures[0].source
        assert np.allclose(draw(source, 200, 300).mean(axis=0), 6, atol=1.5) and source.time(100) == 100
        assert not is_fixed or 590 < source.longest <= 600
    with opened(audit, **({"until": 3000} if is_fixed else {})) as inputs:
        expected = [audit(seed, 3000)[1] for seed in seeds(1, 0, 10).tolist()]
        assert (expected == draw(inputs.measures[0].source, 100, 2900).T).all()


def test_a_level_that_stops_changing_holds_until_the_end():
    with opened(lambda seed, until: {"present": ward(seed, min(until, 90))["present"]}, until=600) as inputs:
        source = inputs.measures[0].source
        assert source.time(source.longest) == pytest.approx(600, abs=5)


def test_an_argument_with_the_name_of_a_time_may_be_something_else():
    with opened(lambda seed, duration=5: pairs(seed, 9000)) as inputs:
        assert inputs.measures[0].source.has_fixed_length
    with opened(lambda seed, run_length: np.random.default_rng(seed).normal(size=run_length)) as inputs:
        assert inputs.measures[0].source.time(0) is None


@pytest.mark.parametrize("method", ["auto", "eickhoff"])
def test_the_remedy_for_runs_of_fixed_length(method):
    for function, options, words in (pairs, {"until": 150}, "until"), (lambda seed: pairs(seed, 150), {}, "lengthen"):
        result = gw.estimate(function, method=method, **OPTIONS | options | {"replications": 3})
        warnings = " ".join(result.warnings)
        assert "max_observations" not in warnings and (result.status == "found" or words in warnings)


def test_a_default_that_is_the_run_length_grows():
    def waits(seed, customers=300):
        return visits(seed, 6 * customers + 500)[1][:customers]

    with opened(waits) as inputs:
        assert not inputs.measures[0].source.has_fixed_length


@pytest.mark.parametrize(("step", "first"), [(1, 0), (7, 0), (0.25, 0), (5, 100)])
def test_an_audit_without_times_gets_them_from_its_length(step, first):
    def audit(seed, until):
        return np.random.default_rng(seed).normal(size=len(np.arange(first, until, step)))

    with opened(audit) as inputs:
        source = inputs.measures[0].source
        assert (source.interval, source.time(8)) == (step, first + 8 * step) and not source.warnings()


def test_entities_without_times_get_them_from_shorter_runs():
    """By time t, 2 (t - 100 (1 - exp(-t / 100))) have left on average. The mean rate would put the 74th at 37."""

    def stays(seed, until):
        stay = ward(seed, until, 100)["stay"]
        return stay.to_numpy()[np.argsort(stay.index + stay)]

    with opened(stays) as inputs:
        source = inputs.measures[0].source
        assert source.time(74) == pytest.approx(100, rel=0.1) and "without their times" in str(source.warnings()[0])


def test_several_measures_by_count_are_those_of_single_ones():
    def both(seed, observations):
        noise = np.random.default_rng(seed).normal(size=(observations, 2))
        return {"fast": noise[:, 0] + 9 * 0.9 ** np.arange(observations), "slow": noise[:, 1]}

    alone = gw.detect(lambda seed, observations: both(seed, observations)["fast"], **OPTIONS)
    with opened(both) as inputs, opened(lambda seed, n: both(seed, n)["fast"]) as single:
        assert [measure.name for measure in inputs.measures] == ["fast", "slow"]
        assert (draw(inputs.measures[0].source, 1500) == draw(single.measures[0].source, 1500)).all()
    assert gw.detect(both, value="fast", **OPTIONS).truncation_point == alone.truncation_point > 0


def test_seeds_do_not_depend_on_parameters():
    seen = {1: set(), 50: set()}
    for unit in seen:
        gw.detect(
            lambda seed, until, unit: seen[unit].add(seed) or visits(seed, until, unit), set={"unit": unit}, **OPTIONS
        )
    assert seen[1] == seen[50] == set(seeds(1, 0, 10).tolist())


def test_a_sparse_measure_does_not_make_runs_endless():
    def model(seed, until):
        return {"often": pairs(seed, until), "seldom": pairs(seed + 1, until, 300)}

    with opened(model) as inputs:
        often, seldom = (measure.source.longest for measure in inputs.measures)
        assert often > 25_000 and 250 < seldom < 700


ODD = int(seeds(1, 0, 10)[7])


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda seed, until: None, r"returned nothing with seed \d+ and until=1;"),
        (lambda seed, until: None if seed == ODD else frame(seed, until), f"returned nothing with seed {ODD}"),
        (lambda seed, until: [] if seed == ODD else frame(seed, until), f"no rows with seed {ODD}"),
        (lambda seed: [] if seed == ODD else frame(seed, 999), f"no rows with seed {ODD}"),
        (lambda seed, until: [], "returned no rows with seed"),
        (lambda seed, until: frame(seed, until).assign(**{f"x{seed}": 1}), r"with seed \d+ .* has the columns"),
        (
            lambda seed, until: frame(seed, until).assign(**{"wait": np.nan} if seed == ODD else {}),
            f"with seed {ODD} .* wait has no values",
        ),
        (lambda seed, until: 4.4, "a single number"),
        (lambda seed, until: {"mean_wait": 4.4}, "no observations over time"),
        (lambda seed: pd.DataFrame({"mean_wait": [seed]}), "one row for a whole replication"),
        (lambda seed, until: object(), "returned an? object"),
        (lambda seed, until: frame(seed, 50), "even with until="),
        (lambda seed, until: frame(seed, min(until, 5000)), "if the model comes to an end"),
        (lambda seed, servers: frame(seed, 999), "no more rows when servers is doubled"),
        (lambda seed, until: 1 / 0, r"and until=1: ZeroDivisionError"),
        (lambda seed, until: [visit.wait for visit in pairs(seed, until)], r"until=\d{1,2}: AttributeError"),
        (lambda seed, until: frame(seed, until) if until < 3000 else 1 / 0, "ZeroDivisionError"),
        (lambda seed, until: frame(seed, until) if seed != ODD else 1 / 0, f"failed with seed {ODD} and until="),
        (
            lambda seed, until: frame(seed, until).rename(columns={"wait": "delay"} if seed == ODD else {}),
            f"seed {ODD} .* has the columns arrival.?time, delay, but",
        ),
    ],
)
def test_errors_name_the_cause(function, words):
    with pytest.raises(gw.InputError, match=words) as caught:
        gw.detect(function, **OPTIONS)
    assert "\n" not in str(caught.value)


def test_workers_agree_with_this_process(script, cli):
    body = """
        rng = np.random.default_rng(seed)
        return [Row(time, rng.normal() + 9 * (time < 200)) for time in range(0, until, step)]
    """
    head = "import dataclasses\nRow = dataclasses.make_dataclass('Row', ['time', 'level'])"
    source = script(body, head, ", step=1", length="until")
    answer = cli("detect", source, "--set", "step=5", "--replications", 10, "--seed", 1, "--threads", 2, "--json").json

    def here(seed, until):
        times = np.arange(0, until, 5)
        return times, np.random.default_rng(seed).normal(size=len(times)) + 9 * (times < 200)

    assert answer["truncation_time"] == gw.detect(here, **OPTIONS).truncation_time == 5 * answer["truncation_point"]
    assert 200 <= answer["truncation_time"] < 400
