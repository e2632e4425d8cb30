"""What release 0.1.0 computed and offered, by its public interface alone.

`pins.json` is the output of `python tests/release/pins.py` on commit 13137e2. It is never written again.
"""

import contextlib
import hashlib
import io
import json
import re
import tempfile
from pathlib import Path

import numpy as np

import gpuwarm as gw
from gpuwarm.cli import run

MODELS = {
    **{
        name: (name, {})
        for name in [
            "arma",
            "damped",
            "exponential-mean",
            "gg1",
            "growing-variance",
            "linear-mean",
            "linear-variance",
            "mm1",
            "non-ergodic",
            "periodic",
            "quadratic",
            "storehouse",
            "white-noise",
        ]
    },
    "mm1 waits from 7": ("mm1", {"rho": 0.8, "initial": 7, "output": "wait", "service_rate": 3}),
    "mm1 population": ("mm1", {"rho": 0.8, "initial": 5, "output": "population", "interval": 3}),
    "arma(2,1)": ("arma", {"ar": [0.5, 0.25], "ma": [0.3], "start": [4, 9]}),
    "gg1 smooth": ("gg1", {"rho": 0.7, "arrival": "deterministic", "service": "erlang", "output": "wait"}),
    "gg1 bursty": ("gg1", {"rho": 0.7, "arrival": "hyperexponential", "service": "hyperexponential", "initial": 3}),
    "gg1 mixed": ("gg1", {"rho": 0.7, "arrival": "erlang", "arrival_phases": 5, "service": "deterministic"}),
    "small storehouse": ("storehouse", {"capacity": 4}),
}
METHODS = {
    "eickhoff": {},
    "eickhoff ks": {"test": "ks"},
    "eickhoff auto ratio": {"ratio": "auto"},
    "add": {},
    "add ad": {"test": "ad"},
    "asd": {"observations": 600},
    "tolerance": {"tolerance": 0.2},
    **{
        name: {}
        for name in [
            "crossing",
            "fishman",
            "mser5",
            "relaxation",
            "schruben",
            "schruben2",
            "welch",
            "yucesan",
            "yucesan2",
        ]
    },
}
COMMANDS = ["study", "detect", "estimate", "simulate", "exact", "sweep", "reproduce", "doctor"]
JSON_CALLS = {
    "study": "study mm1 --set rho=0.5 --experiments 3 --seed 1",
    "detect": "detect mm1 --set rho=0.5 --seed 1 --curve",
    "estimate": "estimate mm1 --set rho=0.5 --seed 1 --quantiles 0.9",
    "coverage": "estimate mm1 --set rho=0.5 --seed 1 --experiments 2",
    "exact": "exact mm1 --at 1",
    "simulate": "simulate mm1 --observations 5 --out {folder}/runs.npy",
    "sweep": "sweep {folder}/plan.toml --out {folder}/rows",
}


def observations(case, precision, backend):
    name, parameters = MODELS[case]
    sizes = {"replications": 33, "observations": 257, "seed": 2**40 + 5}
    values = gw.simulate(gw.model(name, **parameters), precision=precision, backend=backend, **sizes)
    return hashlib.sha256(np.ascontiguousarray(values).tobytes()).hexdigest()[:16]


def answers(case, backend):
    options = {"method": case.split()[0], "experiments": 6, "seed": 3, "backend": backend, **METHODS[case]}
    study = gw.study(gw.model("mm1", rho=0.7, initial=10), **options)
    return [study.truncation_points.filled().tolist(), study.observations.tolist()]


def _printed(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as stream:
        assert run(arguments) == 0
    return stream.getvalue()


def flags(command):
    return sorted(set(re.findall(r"^ +(--[a-z-]+)", _printed([command, "--help"]), re.MULTILINE)))


def _paths(value, prefix):
    if isinstance(value, list):
        return {path for item in value for path in _paths(item, prefix)}
    if not isinstance(value, dict):
        return set()
    return {path for key, item in value.items() for path in {prefix + key, *_paths(item, f"{prefix}{key}.")}}


def json_keys(line):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plan.toml").write_text('seed = 1\nexperiments = 2\n[[grid]]\nmodel = "mm1"\nset.rho = 0.5\n')
        printed = _printed([*line.format(folder=folder).split(), "--json"])
    return sorted(path for path in _paths(json.loads(printed), "") if "counts." not in path)


def as_json(pins):
    """With a line for each pin."""
    lines = (",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) for part in pins.values())
    return "{\n" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in zip(pins, lines, strict=True)) + "\n}\n"


if __name__ == "__main__":
    pins = {
        "observations": {case: {bits: observations(case, bits, "numpy") for bits in (32, 64)} for case in MODELS},
        "answers": {case: answers(case, "numpy") for case in METHODS},
        "flags": {command: flags(command) for command in COMMANDS},
        "json_keys": {call: json_keys(line) for call, line in JSON_CALLS.items()},
    }
    print(as_json(pins), end="")
