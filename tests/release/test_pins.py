"""Release 0.1.0's seeded results hold bit for bit, and its flags and JSON keys are all still there."""

import json
from pathlib import Path

import pytest

from tests.release import pins

PINNED = json.loads(Path(__file__).with_name("pins.json").read_text())


@pytest.mark.parametrize("precision", [32, 64])
def test_seeded_observations(precision, backend):
    digests = {case: pins.observations(case, precision, backend) for case in pins.MODELS}
    assert digests == {case: pinned[str(precision)] for case, pinned in PINNED["observations"].items()}


@pytest.mark.parametrize("case", pins.METHODS)
def test_seeded_answers(case):
    assert pins.answers(case, "auto") == PINNED["answers"][case]


@pytest.mark.parametrize("command", pins.COMMANDS)
def test_flags(command):
    assert set(PINNED["flags"][command]) <= set(pins.flags(command))


@pytest.mark.parametrize("call", pins.JSON_CALLS)
def test_json_keys(call):
    assert set(PINNED["json_keys"][call]) <= set(pins.json_keys(pins.JSON_CALLS[call]))
