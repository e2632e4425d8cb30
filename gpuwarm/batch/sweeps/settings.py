"""A cell's setting: all that decides its rows but for the seed, as JSON values with every default filled in."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from gpuwarm import detectors
from gpuwarm.analysis.executor import Executor, prepare
from gpuwarm.core.errors import unknown
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.values import plain

Setting = dict[str, Any]
"""Keys that release 0.1.0 lacked are there only where they say something, so that its cells keep their names."""


def setting_of(executor: Executor) -> Setting:
    inputs, detector, run = executor.inputs, executor.detector, executor.options
    source, model = inputs.measures[0].source, inputs.model
    setting = {
        "model": model.name if model else inputs.name,
        "set": model.parameters if model else run.parameters,
        "method": detector.name,
        **asdict(detector),
        "replications": source.replications,
        "observations": run.observations,
        "max_observations": run.max_observations,
        "precision": np.dtype(source.dtype).itemsize * 8,
    }
    optional = {
        "method_version": detector.version if detector.version > 1 else None,
        "digest": inputs.digest,
        "until": run.until,
        "files": FileOptions.among(executor.given).given(),
    }
    return _as_json(setting | {key: value for key, value in optional.items() if value})


def identity(setting: Setting) -> str:
    """A cell's name. It starts with a letter, so that no reader of a CSV file takes it for a number."""
    return "c" + hashlib.sha256(json.dumps(setting, sort_keys=True).encode()).hexdigest()[:15]


def method_version(setting: Setting) -> int:
    return int(setting.get("method_version", 1))


def is_outdated(setting: Setting) -> bool:
    """Whether the method's answers have changed since the setting was stored."""
    return method_version(setting) != detectors.named(setting["method"]).version


def completed(setting: Setting) -> Setting:
    """A stored setting with the defaults of the options that were added since. The user's code is never loaded."""
    if "digest" in setting:
        return _as_json(asdict(detectors.named(setting["method"])())) | setting
    keywords = {key: value for key, value in setting.items() if key not in ("model", "method_version", "files")}
    today = setting_of(prepare(setting["model"], "study", keywords | setting.get("files", {}) | {"backend": "numpy"}))
    for key in keywords.keys() - today.keys():
        raise unknown("option", key, today)
    today.pop("method_version", None)
    return today | {key: setting[key] for key in setting.keys() & {"method_version"}}


def _as_json(setting: Setting) -> Setting:
    return json.loads(json.dumps(plain(setting), default=repr))
