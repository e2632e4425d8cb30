"""A cell's setting: all that decides its rows but for the seed, as JSON values with every default filled in."""

import hashlib
import json
import os
from typing import Any

import numpy as np

from gpuwarm import detectors, models
from gpuwarm.analysis.estimation.procedure import Procedure
from gpuwarm.analysis.executor import Executor, prepare
from gpuwarm.core.errors import unknown
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.values import plain

Setting = dict[str, Any]
"""Keys that release 0.1.0 lacked are there only where they say something, so that its cells keep their names."""
SCORING_KEYS = ("statistic", "estimation", "truth")


def setting_of(executor: Executor) -> Setting:
    inputs, detector, run = executor.inputs, executor.detector, executor.options
    source, model, own = inputs.measures[0].source, inputs.model, detector.own_code
    setting = {
        "model": model.name if model else inputs.name,
        "set": model.parameters if model else run.parameters,
        "method": detector.name,
        **({"options": detector.parameters} if "method" in own else detector.parameters),
        "replications": source.replications,
        "observations": run.observations,
        "max_observations": run.max_observations,
        "precision": np.dtype(source.dtype).itemsize * 8,
    }
    optional = {
        "method_version": detector.version if detector.version > 1 else None,
        "digest": inputs.digest,
        "method_digest": "".join(function.digest for function in own.values()),
        "until": run.until,
        "files": FileOptions.among(executor.given).given(),
    }
    return _as_json(setting | {key: value for key, value in optional.items() if value} | _scoring(executor))


def _scoring(executor: Executor) -> Setting:
    scoring, source = executor.scoring, executor.inputs.measures[0].source
    if scoring.statistic is None:
        return {}
    # Estimates may use fewer replications than the method's default, but never fewer than a number that was given.
    replications = Procedure.of_study(executor).replications(source)
    estimation = scoring.estimation | ({} if replications == source.replications else {"replications": replications})
    truth = {} if scoring.truth is None else {"truth": scoring.truth}
    return {"statistic": scoring.statistic, "estimation": estimation, **truth}


def identity(setting: Setting) -> str:
    """A cell's name. It starts with a letter, so that no reader of a CSV file takes it for a number."""
    return "c" + hashlib.sha256(json.dumps(setting, sort_keys=True).encode()).hexdigest()[:15]


def method_version(setting: Setting) -> int:
    return int(setting.get("method_version", 1))


def has_own_rule(setting: Setting) -> bool:
    return "options" in setting


def code_names(setting: Setting) -> set[str]:
    """The names of its model, rule or test where they are the user's own, without their folders."""
    method = setting["method"] if has_own_rule(setting) else setting.get("test")
    own = [name for name, key in ((setting["model"], "digest"), (method, "method_digest")) if key in setting]
    return set(map(os.path.basename, own))


def is_outdated(setting: Setting) -> bool:
    """Whether a built-in method's answers have changed since the setting was stored."""
    return not has_own_rule(setting) and method_version(setting) != detectors.named(setting["method"]).version


def with_defaults(setting: Setting) -> Setting:
    """A stored setting with the options and parameters that its built-in method and model have gained since."""
    options = {} if has_own_rule(setting) else detectors.named(setting["method"])().parameters
    model = {} if "digest" in setting else {"set": models.model(setting["model"], **setting["set"]).parameters}
    return _as_json(setting | {key: value for key, value in options.items() if key not in setting} | model)


def completed(setting: Setting) -> Setting:
    """A stored setting with the defaults of the options that were added since. The user's code is never loaded."""
    if "digest" in setting or "method_digest" in setting:
        return with_defaults(setting)
    kept = {key: value for key, value in setting.items() if key in ("method_version", *SCORING_KEYS)}
    keywords = {key: value for key, value in setting.items() if key not in ("model", "files", *kept)}
    today = setting_of(prepare(setting["model"], "study", keywords | setting.get("files", {}) | {"backend": "numpy"}))
    for key in keywords.keys() - today.keys():
        raise unknown("option", key, today)
    today.pop("method_version", None)
    return today | kept


def _as_json(setting: Setting) -> Setting:
    return json.loads(json.dumps(plain(setting), default=repr))
