"""Opens the user's own simulator: `file.py:name`, a function, or a vectorised model."""

import ast
import inspect
import os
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
from gpuwarm.models.compiled import Compiled, arguments_of, is_jit
from gpuwarm.sources.digest import digest
from gpuwarm.sources.function.calls import Function
from gpuwarm.sources.function.opening import open_function
from gpuwarm.sources.function.signature import Signature, signature_of
from gpuwarm.sources.inputs import Inputs
from gpuwarm.sources.model import open_model
from gpuwarm.sources.usercode import Code, reporting, surroundings, visit
from gpuwarm.sources.vectorised import open_vectorised

_FORMS = (
    "a function(seed, until), function(seed, observations) or function(seed), "
    "or a class with init(replications, rng) and step(state, rng)"
)


def open_simulator(
    source: Any, run: RunOptions, files: FileOptions, replications: int, threads: int | None, study: bool = False
) -> Inputs:
    """A function or a vectorised model is run briefly, to learn its measures. Close the result when done."""
    code, signature = _checked_code(source, run.parameters)
    is_model = models.is_model(code.target) or is_jit(code.target)
    version = None if is_jit(code.target) else digest(code)  # Before it runs, which may change what it refers to.
    if is_model:
        with surroundings(code.path):
            inputs = open_model(_compiled(code) if is_jit(code.target) else code.target, run, files, replications)
    elif signature is None:
        inputs = open_vectorised(code, run, files, replications)
    else:
        inputs = open_function(
            Function(code, signature, run.timeout), run, files, replications, threads or cores(), study
        )
    paths = (*inputs.paths, code.path) if code.path else inputs.paths
    return replace(inputs, paths=paths, digest=inputs.digest or version)


def identify(source: Any, run: RunOptions) -> tuple[str, str]:
    """A simulator's name with its parameters, and its digest. The parameters are checked, but it is not run."""
    code, _ = _checked_code(source, run.parameters)
    if models.is_model(code.target) or is_jit(code.target):
        inputs = open_simulator(source, run, FileOptions(), 1, 1)
        return inputs.description, str(inputs.digest)
    return code.description, digest(code)


def _checked_code(source: Any, parameters: Mapping[str, Any]) -> tuple[Code, Signature | None]:
    """The code with its parameters, and how to call it if it is a function."""
    code = _from_file(os.fspath(source)) if isinstance(source, str | os.PathLike) else Code(name_of(source), source)
    target, signature = code.target, None
    if models.is_model(target):
        return code, None
    if _is_vectorised(target):
        if is_jit(target) and not isinstance(target, type) and parameters:
            code.target, code.parameters = type(target), _changed(target, code.title, parameters)
        elif isinstance(target, type):
            code.parameters = _keywords(target, code.title, None, parameters)
        elif parameters:
            raise InputError(f"--set goes to a model's class, and {code.title} is already made; give its class")
    elif callable(target) and not isinstance(target, type):
        signature = signature_of(target, code.title, set(parameters))
        code.parameters = _keywords(target, code.title, signature, parameters)
    else:
        raise InputError(f"{code.title} is not a simulator; give {_FORMS}")
    return code, signature


def _changed(instance: Any, title: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments for a `jit` model like this one, but for some parameters."""
    arguments = arguments_of(instance)
    kind: Any = type(instance)
    with suppress(TypeError):
        if digest(Code(title, kind(**arguments))) == digest(Code(title, instance)):
            return arguments | _keywords(partial(kind, **arguments), title, None, parameters)
    raise InputError(f"--set would make {title} anew, and lose what was changed in it since; give its class")


def _compiled(code: Code) -> Compiled:
    with reporting(f"{code.description} could not be made"):
        instance = code.target(**code.parameters) if isinstance(code.target, type) else code.target
    return Compiled(code.title, code.parameters or arguments_of(instance), instance)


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
    ranks: dict[str, int] = {}
    with suppress(SyntaxError, ValueError, OSError):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.FunctionDef):
                places = (at for at, argument in enumerate(node.args.args) if "seed" in argument.arg)
                ranks[node.name] = next(places, 100)
            elif isinstance(node, ast.ClassDef) and any(getattr(item, "name", "") == "init" for item in node.body):
                ranks[node.name] = 0
    return sorted(ranks, key=ranks.__getitem__)


def _keywords(
    target: Callable[..., Any], title: str, signature: Signature | None, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The parameters in their proper types, if `target` can be called with them. A class has no `signature`."""
    try:
        declared = inspect.signature(target)
    except (TypeError, ValueError):  # Compiled code may not tell.
        return {key: _typed(value, None) for key, value in given.items()}
    own, chosen = declared.parameters, signature.names if signature else ()
    for key in given:
        if key in chosen:
            flag = "seed" if key == chosen[0] else "until" if key == "until" else "observations"
            raise InputError(f"gpuwarm chooses the {key} of each call; use --{flag} instead")
        if key not in own and not any(p.kind == p.VAR_KEYWORD for p in own.values()):
            is_open = signature is not None and signature.doubtful is not None
            raise unknown(f"parameter of {title}:", key, [name for name in own if name not in chosen[: 2 - is_open]])
    arguments, keywords = signature.arguments(0, 0) if signature else ((), {})
    try:
        declared.bind(*arguments, **keywords, **given)
    except TypeError as error:
        call = f"({', '.join([*chosen, *(f'{key}=...' for key in given)])})"
        raise InputError(
            f"{title} cannot be called with {call}: {error}; give any other argument by --set NAME=VALUE"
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
