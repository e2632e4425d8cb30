"""The examples that run in model time, against theory."""

import ast
import math
from pathlib import Path

import numpy as np
import pytest

import gpuwarm as gw

EXAMPLES = Path(__file__).parents[2] / "examples"
OPTIONS = {"replications": 10, "confidence": 0.999, "relative_error": 0.6, "seed": 1, "threads": 1}


def erlang_wait(servers, arrival_rate, service_time):
    load = arrival_rate * service_time
    last = load**servers / math.factorial(servers) / (1 - load / servers)
    delayed = last / (last + sum(load**k / math.factorial(k) for k in range(servers)))
    return delayed * service_time / (servers - load)


def covers(result, truth):
    mean = result.estimates[0]
    return truth / 3 < mean.low < truth < mean.high


@pytest.mark.parametrize("name", ["ciw_queue", "simpy_ward", "mesa_epidemic"])
def test_the_glue_is_five_lines_at_most(name):
    glue = ast.parse((EXAMPLES / f"{name}.py").read_text()).body[-1]
    assert glue.end_lineno - glue.lineno < 5


@pytest.mark.ci
def test_ciw_against_erlang():
    result = gw.estimate(f"{EXAMPLES}/ciw_queue.py:records", **OPTIONS)
    assert covers(result.measures["waiting_time"], erlang_wait(3, 0.2, 10))
    assert covers(result.measures["service_time"], 10)
    wait = result.measures["waiting_time"]
    assert wait.truncation_time == pytest.approx(5 * wait.truncation_point, abs=40) and result.truncation_time < 1500


@pytest.mark.ci
def test_simpy_against_erlang_and_little():
    result = gw.estimate(f"{EXAMPLES}/simpy_ward.py:run", **OPTIONS)
    assert covers(result.measures["wait"], erlang_wait(24, 2, 10)) and covers(result.measures["occupancy"], 20)
    # The mean occupancy is 20 (1 - exp(-t / 10)) at most, so it is still a bed short on day 30.
    assert 20 < result.measures["occupancy"].truncation_time < 250


@pytest.mark.ci
def test_mesa_against_its_markov_chain():
    from scipy.stats import binom

    counts = np.arange(51)
    chain = np.array(
        [np.convolve(binom.pmf(counts, k, 0.95), binom.pmf(counts, 50 - k, 0.002 + 0.1 * k / 50))[:51] for k in counts]
    )
    means = np.array([np.linalg.matrix_power(chain, day)[1] @ counts for day in range(1000)])
    result = gw.estimate(f"{EXAMPLES}/mesa_epidemic.py:run", **OPTIONS)
    assert covers(result, means[-1]) and result.truncation_time == result.truncation_point < 400
    assert means[result.truncation_point] > 0.9 * means[-1]


def test_the_manual_shows_the_examples_as_they_are():
    for page, example in ("tutorial", "clinic"), ("simulators", "ciw_queue"):
        source = (EXAMPLES / f"{example}.py").read_text()
        function = ast.get_source_segment(source, ast.parse(source).body[-1])
        assert function in (EXAMPLES.parent / "docs" / f"{page}.md").read_text()


def test_the_clinic_against_erlang():
    result = gw.compare(f"{EXAMPLES}/clinic.py:clinic", vary={"nurses": [3, 4]}, until=4000, **OPTIONS)
    [saving] = result.differences
    assert 0 < saving.low < erlang_wait(3, 0.2, 12) - erlang_wait(4, 0.2, 12) < saving.high
