"""What release 0.2.0 computed and offered, by its public interface alone.

`pins.json` and the folder `sweep` come from `python -m tests.release.v0_2_0.pins` on commit 4606cea. They are never
written again.
"""

import dataclasses
import hashlib
import inspect
from pathlib import Path

import numpy as np

import gpuwarm as gw
from tests.release import pins
from tests.release.v0_2_0 import own

HERE = Path(__file__).parent
MODELS = {
    "ggc": ("ggc", {}),
    "ggc waits": ("ggc", {"servers": 7, "arrival_rate": 6, "initial": 9, "output": "wait", "service": "erlang"}),
    "ggc many": ("ggc", {"servers": 100, "rho": 0.9, "arrival": "hyperexponential"}),
    "network": ("network", {}),
    "network feedback": (
        "network",
        {"arrival_rates": [1, 0], "service_rates": [0.8, 1], "servers": [2, 1], "routing": [[0, 0.7], [0.1, 0]]},
    ),
    "network blocking": ("network", {"service_scv": [0.5, 0, 2], "capacities": [9, 3, 2], "interval": 4}),
    "network profile": ("network", {"arrival_profile": [0.5, 1, 1.2]}),
    "jit": (own.Ward, {"stay": 3.0}),
}
COMMANDS = [*pins.COMMANDS, "compare"]
JSON_CALLS = pins.JSON_CALLS | {
    "compare": "compare mm1 --vary rho=0.3,0.31,0.6 --best min --replications 5 --observations 600 --seed 1",
    "measures": "estimate network --replications 5 --observations 400 --above 1 --warmup 100 --seed 1",
    "period": "estimate periodic --period auto --replications 5 --observations 2000 --seed 1",
    "coupling": "detect mm1 --set rho=0.5 --method coupling --seed 1",
}
SIZES = {"method": "mser5", "replications": 3, "observations": 200}
PLAN = {
    "seed": 11,
    "experiments": 4,
    "grid": [
        {"model": ["ggc", "network"], "method": ["eickhoff", "yucesan2"], "replications": 9, "max_observations": 600},
        {"model": "mm1", "set": {"rho": 0.5}, "method": ["auto", "coupling", "mser5", "yucesan"]},
        {"model": [own.Ward, own.Decay], **SIZES},
        {"model": [own.decay, "tests/release/v0_2_0/own.py:decay"], "set": {"start": [5.0, 8.0]}, **SIZES},
    ],
}
"""It is run from the top of the repository."""


def observations(case, precision, backend):
    model, parameters = MODELS[case]
    sizes = {"replications": 33, "observations": 257, "seed": 2**40 + 5}
    values = gw.simulate(model, set=parameters, precision=precision, backend=backend, **sizes)
    named = values if isinstance(values, dict) else {"": values}
    return {name: hashlib.sha256(np.ascontiguousarray(x).tobytes()).hexdigest()[:16] for name, x in named.items()}


def members(name):
    """A class's public fields and methods."""
    kind = getattr(gw, name)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = dir(ValueError) if issubclass(kind, ValueError) else []
    return sorted({member for member in [*fields, *dir(kind)] if member[0] != "_" and member not in inherited})


def arguments(name):
    """A function's positional arguments in order, and then its keywords."""
    parameters = inspect.signature(getattr(gw, name)).parameters.values()
    return [[p.name for p in parameters if (p.kind == p.KEYWORD_ONLY) == is_keyword] for is_keyword in (False, True)]


if __name__ == "__main__":
    sweep = gw.sweep(PLAN, HERE / "sweep")
    found = {
        "names": {"all": gw.__all__},
        "members": {name: members(name) for name in gw.__all__ if isinstance(getattr(gw, name), type)},
        "arguments": {name: arguments(name) for name in gw.__all__ if inspect.isfunction(getattr(gw, name))},
        "observations": {case: {bits: observations(case, bits, "numpy") for bits in (32, 64)} for case in MODELS},
        "flags": {command: pins.flags(command) for command in COMMANDS},
        "json_keys": {call: pins.json_keys(line) for call, line in JSON_CALLS.items()},
        "cells": {cell.cell: [cell.setting["method"], list(cell.counts.items())] for cell in sweep.cells},
    }
    (HERE / "pins.json").write_text(pins.as_json(found))
