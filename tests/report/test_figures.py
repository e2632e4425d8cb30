"""How values are written in tables."""

from types import SimpleNamespace

from gpuwarm.report.views.estimation import figures
from gpuwarm.report.views.sweep import text


def test_an_interval_that_is_only_rounding_shows_no_noise():
    difference = SimpleNamespace(value=-0.1999999999999999, low=-0.2000000000000016, high=-0.1999999999999982)
    assert figures(difference) == ("-0.2", "-0.2", "-0.2")


def test_a_sweep_keeps_the_case_of_names_and_writes_booleans_as_a_plan_does():
    assert text("Ward.py:Beds") == "Ward.py:Beds"
    assert text([True, 2.0, None]) == "[true,2,-]"
