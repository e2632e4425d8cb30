"""What all public functions do at their boundary."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

from gpuwarm import detectors
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import as_keyword, fill, worded_for
from gpuwarm.core.options import Declared, MachineOptions, OutputOptions, RunOptions

_Function = TypeVar("_Function", bound=Callable[..., Any])


class UnknownKeyword(InputError, TypeError):
    pass


def shared(command: str, **meanings: str) -> list[Declared]:
    """The options of every command that looks for a warm-up. A keyword gives one a meaning of its own."""
    first, last = (FileOptions, RunOptions), (OutputOptions, MachineOptions)
    before, after = ([each for group in groups for each in group.offered(**meanings)] for groups in (first, last))
    return [*before, *detectors.offered(command), *after]


def public(*options: Declared, plan_keys: Collection[str] = ()) -> Callable[[_Function], _Function]:
    """Make a function part of the interface, with these options as its `**options` and as its command's flags.

    Its signature and docstring spell them out, and `scripts/reference.py` writes their types into `keywords.pyi`.
    A keyword that it lacks is refused with the nearest one that it has. Its messages name keywords, and not flags.
    """

    def decorate(function: _Function) -> _Function:
        signature = _spelled_out(inspect.signature(function), options)

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            with worded_for(as_keyword, signature.parameters, plan_keys):
                for name in keywords:
                    if name not in signature.parameters:
                        raise UnknownKeyword.of(unknown("option", name, signature.parameters).message)
                return function(*arguments, **keywords)

        vars(call).update(__signature__=signature, options=options, plan_keys=plan_keys)
        types = {name: parameter.annotation for name, parameter in signature.parameters.items()}
        call.__annotations__ = types | {"return": signature.return_annotation}
        call.__doc__ = _documented(inspect.cleandoc(function.__doc__ or ""), options)
        return cast(_Function, call)

    return decorate


def _spelled_out(signature: inspect.Signature, options: Sequence[Declared]) -> inspect.Signature:
    own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
    keywords = [
        inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=each.takes | None)
        for each in options
    ]
    return signature.replace(parameters=[*own, *keywords])


def _documented(docstring: str, options: Sequence[Declared]) -> str:
    """The docstring with the options at the end of its arguments."""
    with worded_for(as_keyword, None):
        entries = [f"{each.name}: {fill(each.meaning, {})}" for each in options]
    lines = (textwrap.fill(entry, 110, initial_indent=" " * 4, subsequent_indent=" " * 8) + "\n" for entry in entries)
    return docstring.replace("\nReturns:", f"{''.join(lines)}\nReturns:", 1)
