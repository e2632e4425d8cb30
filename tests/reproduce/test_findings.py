"""Verdicts must follow the numbers: each rule is shown data that agrees and data that does not."""

import math

import numpy as np
import pytest

from gpuwarm.reproduce import deletion, findings, paper2007, single_run
from gpuwarm.reproduce.lab import Lab

CUTS = np.arange(1.0, 101)
NO_CUTS = np.full(100, np.inf)


@pytest.mark.parametrize(
    ("published", "cuts", "agrees"),
    [(5, CUTS, True), (96, CUTS, False), (math.inf, CUTS, False), (math.inf, NO_CUTS, True), (50, NO_CUTS, False)],
)
def test_one_run_must_lie_in_the_middle_90_percent(published, cuts, agrees):
    assert findings.one_run("", published, cuts).agrees is agrees


@pytest.mark.parametrize(
    ("published", "cuts", "agrees"),
    [
        (54, CUTS, True),
        (60, CUTS, False),
        ((50, 100), CUTS, True),
        ((60, 100), CUTS, False),
        (math.inf, CUTS, False),
        (math.inf, NO_CUTS, True),
        (100, NO_CUTS, False),
    ],
)
def test_a_reading_is_held_against_the_median(published, cuts, agrees):
    assert findings.reading("", published, cuts).agrees is agrees


def test_a_mean_allows_for_both_errors():
    # Our mean is 50.5 with a standard error of 2.9.
    verdicts = [findings.mean("", value, error, CUTS, "").agrees for value, error in ((59, 0), (60, 0), (60, 2))]
    assert verdicts == [True, False, True]


def test_noise_makes_no_modes():
    rng = np.random.default_rng(1)
    assert len(paper2007.modes(rng.normal(300, 40, 10_000).astype(int))) == 1
    three = rng.normal(rng.choice([102.5, 127.5, 152.5], 10_000), 3).astype(int)
    assert paper2007.modes(three) == [102, 127, 152]


def test_statements_on_single_run_rules_follow_the_means():
    relaxations = np.full((4, 7), 1000.0) * [[1], [1], [1], [10]]
    as_published = np.broadcast_to(np.array([100, 200, 300, 900, 1500.0])[:, None], (4, 5, 7))
    assert all(finding.agrees for finding in single_run.claims(as_published, relaxations))
    opposite = as_published[:, ::-1] * np.ones((4, 1, 1))
    opposite[3, 0] *= 10
    opposite[0, 2] = 800
    opposite[1, 0] = 1
    assert not any(finding.agrees for finding in single_run.claims(opposite, relaxations))


def test_a_gain_in_coverage_must_be_significant():
    covered = np.ones((2, 5, 500), bool)
    covered[1, 4, :4] = False
    assert not deletion.gain("", covered).agrees
    covered[1, 4, :25] = False
    assert deletion.gain("", covered).agrees
    assert not deletion.gain("", covered[::-1]).agrees


def test_a_study_depends_on_the_seed_but_not_on_the_machine():
    def cuts(seed, **machine):
        return Lab(seed, 20, machine).cuts("exponential-mean", 500).tolist()

    assert cuts(1, threads=1) == cuts(1, threads=2, max_memory="20MB") != cuts(2, threads=1)
