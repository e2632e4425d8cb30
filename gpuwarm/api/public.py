"""What all public functions do at their boundary."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, TypeVar, cast, get_args

from gpuwarm import detectors
from gpuwarm.api.keywords import Keywords
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import as_keyword, worded_for
from gpuwarm.core.options import MachineOptions, OutputOptions, RunOptions
from gpuwarm.core.spelling import as_keywords, spelled

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SHARED_ARGS = "**options: Those below, which are also flags of the command. None counts as not given."


class UnknownKeyword(InputError, TypeError):
    pass


def public(function: _Function) -> _Function:
    """Make a function part of the interface.

    Its signature and docstring spell out the keywords of `**options: Unpack[Keywords]`. A keyword that it lacks is
    refused with the nearest one that it has. Its errors and warnings name keywords, and not flags.
    """
    signature = _spelled_out(inspect.signature(function))
    known = list(signature.parameters)
    options = {*known, *Keywords.__annotations__}

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in known:
                raise UnknownKeyword(str(unknown("option", name, known)))
        with as_keywords(options), worded_for(as_keyword, options):
            try:
                return function(*arguments, **keywords)
            except InputError as error:
                error.args = (spelled(str(error)),)
                raise

    call.__signature__ = signature  # type: ignore[attr-defined]
    call.__doc__ = _documented(inspect.cleandoc(function.__doc__ or ""), known)
    return cast(_Function, call)


def _spelled_out(signature: inspect.Signature) -> inspect.Signature:
    *own, last = signature.parameters.values()
    if last.kind != last.VAR_KEYWORD:
        return signature
    types = get_args(last.annotation)[0].__annotations__
    types = types | {name: Any for name in detectors.owners() if name not in types}
    shared = [inspect.Parameter(name, last.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in types.items()]
    return signature.replace(parameters=[*own, *shared])


def _documented(docstring: str, names: list[str]) -> str:
    if _SHARED_ARGS not in docstring:
        return docstring
    groups = RunOptions, FileOptions, MachineOptions, OutputOptions
    meanings = {each.name: each.metadata["meaning"] for group in groups for each in fields(group)}
    meanings |= {name: detectors.meaning(name) for name in detectors.owners()}
    with as_keywords(names):
        entries = [
            f"{name}: {spelled(meanings[name])}"
            for name in names
            if name in meanings and f"  {name}: " not in docstring
        ]
    lines = (textwrap.fill(entry, 110, initial_indent=" " * 4, subsequent_indent=" " * 8) for entry in entries)
    return docstring.replace(_SHARED_ARGS, "\n".join(lines).lstrip())
