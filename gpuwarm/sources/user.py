"""Opens the user's own simulator: `file.py:name`, a function, or a vectorised model."""

import ast
import inspect
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

from gpuwarm import models
from gpuwarm.backends.host import cores
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.options import RunOptions
from gpuwarm.sources.base import Source
from gpuwarm.sources.digest import digest
from gpuwarm.sources.function import FIRST_LENGTH, GIVE_UP, FunctionSource, Simulator
from gpuwarm.sources.inputs import Inputs, Measure
from gpuwarm.sources.model import open_model
from gpuwarm.sources.usercode import Code, visit
from gpuwarm.sources.vectorised import VectorisedSource

_FORMS = "a function(seed, observations), or a class with init(replications, rng) and step(state, rng)"


def open_simulator(
    source: Any, run: RunOptions, files: FileOptions, replications: int, threads: int | None, study: bool = False
) -> Inputs:
    """A function is never asked for more observations than the user's lengths."""
    code = _checked_code(source, run.parameters)
    paths = (code.path,) if code.path else ()
    if models.is_model(code.target):
        inputs = open_model(code.target, run, files, replications)
        return replace(inputs, paths=(*inputs.paths, *paths), digest=inputs.digest or digest(code))
    files.refuse("a file's columns", "a simulator returns its values itself")
    opened: Source
    if _is_vectorised(code.target):
        opened = VectorisedSource(code, replications)
    else:
        longest = min((n for n in (run.observations, run.max_observations) if n), default=GIVE_UP)
        opened = FunctionSource(
            Simulator(code, threads or cores(), run.observations or FIRST_LENGTH, longest), replications
        )
    return Inputs(code.description, (Measure(opened),), paths=paths, digest=digest(code))


def identify(source: Any, run: RunOptions) -> tuple[str, str]:
    """A simulator's description and digest. Its parameters are checked, but it is not run."""
    code = _checked_code(source, run.parameters)
    if models.is_model(code.target):
        inputs = open_simulator(source, run, FileOptions(), 1, 1)
        return inputs.description, str(inputs.digest)
    return code.description, digest(code)


def _checked_code(source: Any, parameters: Mapping[str, Any]) -> Code:
    code = _from_file(os.fspath(source)) if isinstance(source, str | os.PathLike) else Code(name_of(source), source)
    target = code.target
    if models.is_model(target):
        return code
    if _is_vectorised(target):
        if isinstance(target, type):
            code.parameters = _keywords(target, code.title, (), parameters)
        elif parameters:
            raise InputError(f"--set goes to a model's class, and {code.title} is already made; give its class")
    elif callable(target) and not isinstance(target, type):
        code.parameters = _keywords(target, code.title, ("seed", "observations"), parameters)
    else:
        raise InputError(f"{code.title} is not a simulator; give {_FORMS}")
    return code


def name_of(target: Any) -> str:
    return name_of(target.func) if isinstance(target, partial) else getattr(target, "__name__", type(target).__name__)


def _is_vectorised(target: Any) -> bool:
    return callable(getattr(target, "init", None)) and callable(getattr(target, "step", None))


def _from_file(source: str) -> Code:
    file, _, name = (source, "", "") if source.endswith(".py") else source.rpartition(":")
    path = Path(os.path.realpath(os.path.expanduser(file)))
    if not path.is_file():
        raise InputError(f"there is no file {file}; give a simulator as path/to/file.py:function")
    if name:
        module = visit(path)
        with suppress(AttributeError):
            return Code(source, reduce(getattr, name.split("."), module), path, name)
    names = _defined_in(path)
    if not names:
        raise InputError(f"{file} defines no simulator{f' called {name}' if name else ''}; it needs {_FORMS}")
    if name:
        raise unknown(f"simulator in {file}:", name, names)
    others = f"; it also has {', '.join(names[1:])}" if names[1:] else ""
    raise InputError(f"say what to run in {file}, as in {file}:{names[0]}{others}")


def _defined_in(path: Path) -> list[str]:
    """The file's functions and vectorised models, the likeliest first. The file is not run."""
    likely: dict[str, bool] = {}
    with suppress(SyntaxError, ValueError, OSError):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.FunctionDef):
                likely[node.name] = any("seed" in argument.arg for argument in node.args.args[:1])
            elif isinstance(node, ast.ClassDef) and any(getattr(item, "name", "") == "init" for item in node.body):
                likely[node.name] = True
    return sorted(likely, key=lambda name: not likely[name])


def _keywords(
    target: Callable[..., Any], title: str, leading: tuple[str, ...], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The parameters in their proper types, if `target` can be called with them after its `leading` arguments."""
    try:
        signature = inspect.signature(target)
    except (TypeError, ValueError):  # Compiled code may not tell.
        return {key: _typed(value, None) for key, value in given.items()}
    own = signature.parameters
    names = list(own)
    is_later = "seed" in names[1:] or "".join(names[1:2]).endswith("_seed")
    if leading and is_later and (names[1] == "seed" or not re.search("seed|^(rep|run)", names[0])):
        place = "second" if "seed" in names[1] else "after other arguments"
        raise InputError(f"{title} takes its seed {place}; it must be called as function(seed, observations)")
    for key in given:
        if key in leading:
            raise InputError(f"gpuwarm chooses the {key} of each call; use --{key} instead of --set")
        if key not in own and not any(p.kind == p.VAR_KEYWORD for p in own.values()):
            raise unknown(f"parameter of {title}:", key, list(own)[len(leading) :])
    try:
        signature.bind(*leading, **given)
    except TypeError as error:
        call = f"({', '.join([*leading, *(f'{key}=...' for key in given)])})"
        raise InputError(
            f"{title} cannot be called with {call}: {error}; give {_FORMS}, and any other argument by --set NAME=VALUE"
        ) from None
    return {key: _typed(value, own.get(key)) for key, value in given.items()}


def _typed(value: Any, parameter: inspect.Parameter | None) -> Any:
    """Text from the command line is read as a Python literal, unless the parameter is meant to be text."""
    is_text = parameter is not None and (isinstance(parameter.default, str) or parameter.annotation in (str, "str"))
    if isinstance(value, str) and not is_text:
        with suppress(ValueError, SyntaxError, TypeError):
            return ast.literal_eval(value.title() if value.lower() in ("true", "false", "none") else value)
        with suppress(ValueError):
            return float(value)
    return value
