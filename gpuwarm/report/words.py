"""What pictures and reports say about a result."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

from gpuwarm.analysis.estimation.results import Estimation
from gpuwarm.analysis.results import Detection, Result, Study

_MACHINE = ("backend", "threads", "max_memory")
"""Options that change no result, and that another machine may not be able to follow."""


def verdict(result: Detection) -> str:
    if result.truncation_point is None:
        state = "No steady state within" if result.status == "no_steady_state" else "Too short to tell at"
        return f"{state} {_observations(result.observations)}"
    if not result.truncation_point:
        return "No warm-up to delete"
    time = "" if result.truncation_time is None else f", and keep from time {moment(result.truncation_time)}"
    return f"Delete the first {_observations(result.truncation_point).removeprefix('1 ')}{time}"


def moment(time: float) -> str:
    return f"{time:,.{6 if abs(time) < 1e5 else 12}g}"


def outcome(study: Study) -> str:
    if study.mean is None:
        return f"None of {study.experiments:,} experiments found a truncation point"
    share = f"{study.found:,} of " if study.found < study.experiments else ""
    return f"Mean truncation point {study.mean:,.1f} in {share}{study.experiments:,} experiment{_s(study.experiments)}"


def setting(result: Result) -> str:
    """The method and the source in a line."""
    fixed = result._request.inputs.measures[0].source.is_recorded
    runs = "" if fixed else f", {result.replications:,} replication{_s(result.replications)}, seed {result.seed}"
    return f"Method {result.method} on {result.source}{runs}"


def command(result: Result) -> str:
    """The shell command that gives this result again, or the Python call if it was given objects."""
    request, (name, extra) = result._request, _call(result)
    source, options = request.source, {**extra, **request.given, "seed": result.seed}
    options = {key: value for key, value in options.items() if key not in _MACHINE and value is not None}
    if model := request.model:
        defaults = type(model)().parameters
        source, options["set"] = model.name, {k: v for k, v in model.parameters.items() if v != defaults[k]}
    parameters = options.pop("set", {})
    sources = source if isinstance(source, list | tuple) else [source]
    simple = all(isinstance(value, str | int | float | tuple | None) for value in parameters.values())
    if not all(isinstance(path, str | os.PathLike) for path in sources):
        return _python(name, getattr(source, "__name__", "").strip("<>").replace("lambda", ""), options, parameters)
    paths = [os.fspath(path) for path in sources]
    if not simple:
        return _python(name, repr(paths[0]), options, parameters)
    arguments = ["gpuwarm", name, *(os.path.join(".", path) if path.startswith("-") else path for path in paths)]
    for key, value in parameters.items():
        arguments += ["--set", f"{key}={_text(value) if model else value}"]
    for key, value in options.items():
        if value is not False:
            arguments += [f"--{key.replace('_', '-')}", *([] if value is True else [_text(value)])]
    return shlex.join(arguments)


def _call(result: Result) -> tuple[str, dict[str, Any]]:
    """The command's name, and those of its options that the request does not hold."""
    if isinstance(result, Study):
        return "study", {"experiments": result.experiments}
    if not isinstance(result, Estimation):
        return "detect", {}
    names = (item.measure for each in (result, *result.measures) for item in getattr(each, "estimates", ()))
    quantiles = [float(name[1:]) for name in dict.fromkeys(names) if name != "mean"]
    goal = {key: getattr(result, key) for key in ("relative_error", "absolute_error", "confidence", "estimator")}
    return "estimate", {"quantiles": quantiles or None, **goal}


def _python(name: str, source: str, options: Mapping[str, Any], parameters: Mapping[str, Any]) -> str:
    keywords = {"set": dict(parameters), **options} if parameters else options
    return f"gpuwarm.{name}({source or 'source'}, {', '.join(f'{key}={value!r}' for key, value in keywords.items())})"


def _text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _observations(count: int) -> str:
    return f"{count:,} observation{_s(count)}"


def _s(count: int) -> str:
    return "" if count == 1 else "s"
