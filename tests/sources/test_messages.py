"""A source's messages offer only the options that it takes."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import gpuwarm as gw
from gpuwarm.analysis.executor import prepare
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message, Option, as_flag, worded_for
from gpuwarm.core.options import RunOptions
from gpuwarm.sources.opening import open_inputs

OPTIONS = {"replications": 10, "seed": 1, "threads": 1}
READING = "measure wait; times from time; not used: kind"


def classes(seed, until, scale=1):
    times, waits = np.arange(until), np.random.default_rng(seed).normal(0, scale, until)
    return pd.DataFrame({"time": times + 0.5, "kind": np.array(list("abc"))[times**2 // 7 % 3], "wait": waits})


def noise(seed, observations):
    return np.random.default_rng(seed).normal(size=observations)


class Noise:
    def init(self, replications, rng):
        return replications

    def step(self, state, rng):
        return state, rng.normal(size=state)


def test_a_simulators_warning_offers_only_what_works():
    [warning] = [line for line in gw.detect(classes, **OPTIONS).warnings if "every kind" in line]
    assert "where" in warning and "scenario" not in warning
    assert not any("every kind" in line for line in gw.detect(classes, where={"kind": "a"}, **OPTIONS).warnings)
    with pytest.raises(gw.InputError, match="`scenario` is for files"):
        gw.detect(classes, scenario="kind", **OPTIONS)


@pytest.mark.parametrize(
    ("source", "refused"),
    [
        ("mm1", {"until", "timeout", "value", "scenario"}),
        (np.ones((3, 50)), {"set", "until", "timeout", "value", "scenario"}),
        (classes, {"scenario"}),
        (noise, {"until", "scenario"}),
        (Noise, {"until", "timeout", "value", "scenario"}),
        (Noise(), {"set", "until", "timeout", "value", "scenario"}),
    ],
)
def test_no_remedy_offers_what_the_source_refuses(source, refused):
    names = {"set", "until", "timeout", "value", "scenario"}
    with worded_for(as_flag, names), closing(prepare(source, "detect", {"seed": 1, "replications": 3, "threads": 1})):
        advice = {name: str(Message("simulator_argument_reserved", name="x", option=Option(name))) for name in names}
    assert {name for name in names if f"--{name}" not in advice[name]} == refused


@pytest.mark.parametrize(
    ("source", "parameters", "name", "subject", "reading"),
    [
        ("mm1", {"rho": 0.5}, "mm1", "mm1(rho=0.5)", ""),
        (noise, None, "noise", "noise", ""),
        (Noise, None, "Noise", "Noise", ""),
        (classes, {"scale": 2}, "classes", "classes(seed, until, scale=2)", READING),
    ],
)
def test_the_parts_of_a_description(source, parameters, name, subject, reading):
    with closing(open_inputs(source, RunOptions(seed=1, set=parameters), FileOptions(), 3, 1)) as inputs:
        assert (inputs.name, inputs.subject, inputs.reading) == (name, subject, reading)
        assert inputs.description == subject + (reading and f"; {reading}")
