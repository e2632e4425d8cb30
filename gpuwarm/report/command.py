"""The command or the Python call that gives a result again."""

import json
import os
import shlex
from collections.abc import Mapping
from typing import Any

from gpuwarm.analysis.results import Result
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import as_flag
from gpuwarm.core.options import MachineOptions
from gpuwarm.core.wording import printable
from gpuwarm.detectors.options import MethodOptions
from gpuwarm.report.page import Page
from gpuwarm.report.text import method_row, run_row

_REPEATED = [each.name for each in FileOptions.offered() if each.repeats]


def command(result: Result) -> str:
    """The shell command, or the Python call if it was given objects."""
    executor, (name, extra) = result._origin.executor(), result._views().call(result)
    source, options = executor.source, {**extra, **executor.given, "seed": result.seed}
    options = {key: value for key, value in options.items() if key not in MachineOptions.names()}
    options["options"] = MethodOptions.among(options).options
    options = {key: value for key, value in options.items() if value is not None}
    parameters = executor.options.parameters if options.pop("set", None) else {}
    if model := result._origin.built_in_model:
        defaults = type(model)().parameters
        source, parameters = model.name, {k: _text(v) for k, v in model.parameters.items() if v != defaults[k]}
    sources = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(path, str | os.PathLike) for path in sources):
        return _python(name, getattr(source, "__name__", "").strip("<>").replace("lambda", ""), options, parameters)
    return _shell(name, [os.fspath(path) for path in sources], options, parameters)


def _shell(name: str, paths: list[str], options: Mapping[str, Any], parameters: Mapping[str, Any]) -> str:
    values = [
        *parameters.values(),
        *(options.get("options") or {}).values(),
        options.get("method"),
        options.get("test"),
    ]
    if not all(isinstance(value, str | int | float | tuple | os.PathLike | None) for value in values):
        return _python(name, repr(paths[0]), options, parameters)
    arguments = ["gpuwarm", name, *(os.path.join(".", path) if path.startswith("-") else path for path in paths)]
    arguments += [word for key, value in parameters.items() for word in _flag("set", f"{key}={value}")]
    arguments += [word for key, value in options.items() for word in _flag(key, value)]
    return " ".join(map(_quoted, arguments))


def _quoted(word: str) -> str:
    """Control characters are written as the shell's `$'...'` takes them, since a page never shows them raw."""
    if printable(word) == word:
        return shlex.quote(word)
    return "$'" + printable(word.replace("\\", "\\\\").replace("'", "\\'")) + "'"


def _flag(key: str, value: Any) -> list[str]:
    flag = as_flag(key, "", {})
    if isinstance(value, bool):
        return [flag] if value else []
    if isinstance(value, Mapping):
        values = [f"{column}={_text(item)}" for column, item in value.items()]
    else:
        values = list(value) if key in _REPEATED and isinstance(value, list | tuple) else [value]
    return [word for item in values for word in (flag, _text(item))]


def _python(name: str, source: str, options: Mapping[str, Any], parameters: Mapping[str, Any]) -> str:
    keywords = {"set": dict(parameters), **options} if parameters else options
    texts = (f"{key}={getattr(value, '__name__', repr(value))}" for key, value in keywords.items())
    return f"gpuwarm.{name}({source or 'source'}, {', '.join(texts)})"


def _text(value: Any) -> str:
    if isinstance(value, list | tuple) and any(isinstance(row, list | tuple) for row in value):
        return json.dumps(value)
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def add_warnings(page: Page, result: Result) -> None:
    for warning in result.warnings:
        page.callout(f"Warning: {warning}", "warning")


def add_command(page: Page, result: Result) -> None:
    """End a page with the way to repeat its result."""
    page.heading("To repeat this")
    page.code(command(result))
    page.facts([method_row(result), ("Replications", f"{result.replications:,}"), run_row(result)])
