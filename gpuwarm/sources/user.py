"""Opens the user's own simulator: `file.py:name`, a function, or a vectorised model."""

import ast
import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from gpuwarm import models
from gpuwarm.backends.host import cores
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Option, rule_out
from gpuwarm.core.options import RunOptions
from gpuwarm.models.compiled import Compiled, arguments_of, is_jit
from gpuwarm.sources.digest import digest
from gpuwarm.sources.function.calls import Function
from gpuwarm.sources.function.signature import Signature, signature_of
from gpuwarm.sources.function.source import open_function
from gpuwarm.sources.inputs import Inputs
from gpuwarm.sources.model import open_model
from gpuwarm.sources.usercode import Code, load_code, reporting, typed, user_environment
from gpuwarm.sources.vectorised import open_vectorised

_FORMS = (
    "a function(seed, until), function(seed, observations) or function(seed), "
    "or a class with init(replications, rng) and step(state, rng)"
)


def open_simulator(
    source: Any, run: RunOptions, files: FileOptions, replications: int, threads: int | None, study: bool = False
) -> Inputs:
    """A function or a vectorised model is run briefly, to learn its measures. Close the result when done."""
    code, signature = checked_code(source, run)
    version = None if is_jit(code.target) else digest(code)  # Running it may change what it refers to.
    if models.is_model(code.target) or is_jit(code.target):
        with user_environment(code.path):
            inputs = open_model(_compiled(code) if is_jit(code.target) else code.target, run, files, replications)
    elif signature is None:
        inputs = open_vectorised(code, run, files, replications)
    else:
        function = Function(code, signature, run.timeout)
        inputs = open_function(function, run, files, replications, threads or cores(), study)
    paths = (*inputs.paths, code.path) if code.path else inputs.paths
    name = inputs.name or code.title.partition("(")[0]  # Stored sweeps cut a path's name at its first bracket.
    return replace(inputs, paths=paths, digest=inputs.digest or version, name=name)


def checked_code(source: Any, run: RunOptions) -> tuple[Code, Signature | None]:
    """The code with its parameters, and how to call it if it is a function."""
    code = load_code(source, "simulator", _FORMS, _rank)
    target, parameters, signature = code.target, run.parameters, None
    if models.is_model(target):
        return code, None
    if callable(getattr(target, "init", None)) and callable(getattr(target, "step", None)):
        if isinstance(target, type):
            code.parameters = _keywords(target, code.title, None, parameters)
        elif not is_jit(target):
            rule_out(["set"])
            if parameters:
                raise InputError.of("model_already_made", title=code.title)
        elif parameters:
            code.target, code.parameters = type(target), _changed(target, code.title, parameters)
    elif callable(target) and not isinstance(target, type):
        signature = signature_of(target, code.title, set(parameters))
        code.parameters = _keywords(target, code.title, signature, parameters)
    else:
        raise InputError.of("not_a_simulator", title=code.title, forms=_FORMS)
    return code, signature


def _changed(instance: Any, title: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that make a copy of a `jit` model with these parameters changed."""
    arguments = arguments_of(instance)
    kind: Any = type(instance)
    with suppress(TypeError):
        if digest(Code(title, kind(**arguments))) == digest(Code(title, instance)):
            return arguments | _keywords(partial(kind, **arguments), title, None, parameters)
    raise InputError.of("model_instance_changed", title=title)


def _compiled(code: Code) -> Compiled:
    with reporting("model_construction_failed", title=code.description):
        instance = code.target(**code.parameters) if isinstance(code.target, type) else code.target
    return Compiled(code.title, code.parameters or arguments_of(instance), instance)


def _rank(node: ast.FunctionDef | ast.ClassDef) -> int | None:
    """Suggest classes with an `init` first, and functions by the position of their seed argument."""
    if isinstance(node, ast.FunctionDef):
        return next((at for at, argument in enumerate(node.args.args) if "seed" in argument.arg), 100)
    return 0 if any(getattr(item, "name", "") == "init" for item in node.body) else None


def _keywords(
    target: Callable[..., Any], title: str, signature: Signature | None, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Check that `target` takes these parameters, and convert them from text. A class has no `signature`."""
    try:
        declared = inspect.signature(target)
    except (TypeError, ValueError):  # Compiled code may have no signature.
        return {key: typed(value, None) for key, value in given.items()}
    own, chosen = declared.parameters, signature.names if signature else ()
    for key in given:
        if key in chosen:
            option = "seed" if key == chosen[0] else "until" if key == "until" else "observations"
            raise InputError.of("simulator_argument_reserved", name=key, option=Option(option))
        if key not in own and not any(p.kind == p.VAR_KEYWORD for p in own.values()):
            reserved = chosen[:1] if signature and signature.trial_length is not None else chosen
            raise unknown(f"parameter of {title}:", key, [name for name in own if name not in reserved])
    arguments, keywords = signature.arguments(0, 0) if signature else ((), {})
    try:
        declared.bind(*arguments, **keywords, **given)
    except TypeError as error:
        call = [*chosen, *(f"{key}=..." for key in given)]
        raise InputError.of("simulator_arguments_mismatch", title=title, arguments=call, reason=error) from None
    return {key: typed(value, own.get(key)) for key, value in given.items()}
