"""Generators are resumed where that gives what a fresh run gives."""

import itertools
import random
import time

import numpy as np
import pytest

import gpuwarm as gw

OPTIONS = {"method": "eickhoff", "replications": 30, "seed": 1, "threads": 1}
SHARED = {}


def decay(draw, observations):
    for step in range(observations):
        yield draw() + 8 * 0.97**step


def own(seed, observations):
    return decay(random.Random(seed).random, observations)


def global_random(seed, observations):
    return decay(random.random, observations)


def global_numpy(seed, observations):
    return decay(np.random.random, observations)


def shared(seed, observations):
    SHARED["rng"] = random.Random(seed)
    return decay(lambda: SHARED["rng"].random(), observations)


def backwards(seed, observations):
    return decay(iter(np.random.default_rng(seed).random(observations)[::-1]).__next__, observations)


def eager(seed, observations):
    time.sleep(observations * 4e-6)
    return own(seed, observations)


def rows(seed, observations):
    return ({"time": 2 * step, "level": value} for step, value in enumerate(own(seed, observations)))


@pytest.mark.parametrize(
    ("generator", "is_resumed"),
    [(own, True), (global_random, True), (global_numpy, True), (shared, False), (backwards, False), (eager, False)],
)
def test_against_the_same_function_returning_lists(generator, is_resumed):
    steps, asked = itertools.count(), []

    def counted(seed, observations):
        asked.append(observations)
        return (value for value, _ in zip(generator(seed, observations), steps, strict=False))

    result, lists = (gw.detect(f, **OPTIONS) for f in (counted, lambda seed, n: list(generator(seed, n))))
    assert (result.truncation_point, result.observations) == (lists.truncation_point, lists.observations)
    assert result.observations > 1000 and len(result.warnings) == len(lists.warnings)
    assert (next(steps) < 1.3 * 30 * result.observations) == is_resumed == (asked[-1] == 32_000)


def test_rows_and_endless_generators_are_resumed_too():
    expected, starts = gw.detect(own, **OPTIONS).truncation_point, []
    result = gw.detect(lambda seed, n: starts.append(seed) or rows(seed, n), **OPTIONS)
    assert (result.truncation_point, result.truncation_time) == (expected, 2 * expected)
    assert starts.count(starts[-1]) == 1
    assert gw.detect(lambda seed: own(seed, 10**18), **OPTIONS).truncation_point == expected


@pytest.mark.ci
def test_each_replication_stays_with_its_worker(script, tmp_path):
    body = f"""
        print(seed, file=open({str(tmp_path / "starts")!r}, "a"), flush=True)
        for step in range(observations):
            yield random.random() + 8 * 0.97**step
    """
    result = gw.detect(script(body, "import random"), **OPTIONS | {"threads": 2})
    assert result.truncation_point == gw.detect(own, **OPTIONS).truncation_point
    starts = (tmp_path / "starts").read_text().split()
    assert sum(starts.count(seed) == 1 for seed in set(starts)) == 29
