"""The command or the Python call that gives a result again."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from gpuwarm.analysis.results import Result
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.options import MachineOptions
from gpuwarm.report.page import Page
from gpuwarm.report.text import method_row, run_row

_REPEATED = [each.name for each in fields(FileOptions) if each.metadata["repeats"]]


def command(result: Result) -> str:
    """The shell command, or the Python call if it was given objects."""
    executor, (name, extra) = result._origin.executor(), result._views().call(result)
    source, options = executor.source, {**extra, **executor.given, "seed": result.seed}
    options = {key: value for key, value in options.items() if key not in MachineOptions.names() and value is not None}
    if model := result._origin.built_in_model:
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
        flag = f"--{key.replace('_', '-')}"
        if isinstance(value, Mapping):
            arguments += [word for column, item in value.items() for word in (flag, f"{column}={_text(item)}")]
        elif key in _REPEATED and isinstance(value, list | tuple):
            arguments += [word for item in value for word in (flag, _text(item))]
        elif value is not False:
            arguments += [flag] if value is True else [flag, _text(value)]
    return shlex.join(arguments)


def _python(name: str, source: str, options: Mapping[str, Any], parameters: Mapping[str, Any]) -> str:
    keywords = {"set": dict(parameters), **options} if parameters else options
    return f"gpuwarm.{name}({source or 'source'}, {', '.join(f'{key}={value!r}' for key, value in keywords.items())})"


def _text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def add_warnings(page: Page, result: Result) -> None:
    for warning in result.warnings:
        page.callout(f"Warning: {warning}", "warning")


def add_command(page: Page, result: Result) -> None:
    """End a page with the way to repeat its result."""
    page.heading("To repeat this")
    page.code(command(result))
    page.facts([method_row(result), ("Replications", f"{result.replications:,}"), run_row(result)])
