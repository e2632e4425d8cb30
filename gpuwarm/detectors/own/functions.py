"""Loads the user's rule or test, from an object, from `file.py:name` or from an installed package."""

import inspect
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuwarm.core.arrays import on_host
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.sources.digest import digest, strict_digest
from gpuwarm.sources.usercode import Code, load_code, located, own_neighbours, reporting, typed, user_environment
from gpuwarm.sources.workers import Pool

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

TRAITS = "_gpuwarm_traits"
"""The attribute that `gpuwarm.method` gives a rule."""
_FORMS = {"rule": "function(runs, **options)", "test": "function(a, b, alpha)"}


@dataclass(frozen=True)
class Traits:
    """The arguments of `gpuwarm.method`."""

    batched: bool = False
    extend: bool = False
    replications: int | None = None
    version: int = 1


class OwnFunction:
    """It is loaded once for all the tasks of a sweep, which then share its digest and its worker processes."""

    def __init__(self, code: Code, version: str, neighbours: dict[str, ModuleType] | None = None) -> None:
        self.code, self.name, self.traits = code, code.title, _traits(code.target)
        self.digest, self._neighbours = version, neighbours or {}
        self.pool: Pool | None = None
        self.gain = 0.0
        """The seconds that its calls in this process have taken, less what sending them to workers would have."""

    def __reduce__(self) -> tuple[Any, ...]:
        """The function itself travels, since a worker on another machine may not have the file."""
        return OwnFunction, (replace(self.code, path=None), self.digest)

    def __str__(self) -> str:
        return self.name

    @contextmanager
    def environment(self) -> Iterator[None]:
        """For its calls in this process."""
        path, count = self.code.path, len(self._neighbours)
        with user_environment(path), own_neighbours(path, self._neighbours) if path else nullcontext():
            yield
        if len(self._neighbours) > count:  # It imported one just now.
            check_unedited(self.code, self.digest)

    def close(self) -> None:
        if self.pool:
            self.pool.close()

    @property
    def keywords(self) -> dict[str, inspect.Parameter] | None:
        """The options that a rule takes after its runs, or None if it takes any."""
        try:
            parameters = list(inspect.signature(self.code.target).parameters.values())
        except (TypeError, ValueError):  # Compiled code may have no signature.
            return None
        if any(each.kind == each.VAR_KEYWORD for each in parameters):
            return None
        return {
            each.name: each for each in parameters[1:] if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        }

    def checked_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """A rule's options in their proper types, with those of its defaults that are numbers or text."""
        known = self.keywords
        for key in given:
            if known is not None and key not in known:
                raise unknown(f"option of {self.name}:", key, known)
        options = {key: x.default for key, x in (known or {}).items() if isinstance(x.default, int | float | str)}
        options |= {key: typed(value, (known or {}).get(key)) for key, value in given.items()}
        self.check_call("rule", None, **options)
        return options

    def check_call(self, noun: str, /, *arguments: Any, **keywords: Any) -> None:
        try:
            inspect.signature(self.code.target).bind(*arguments, **keywords)
        except ValueError:
            return
        except TypeError as error:
            key = "rule_arguments_mismatch" if noun == "rule" else "test_arguments_mismatch"
            raise InputError.of(key, title=self.name, reason=error) from None


def loaded(source: Any, noun: str) -> OwnFunction:
    """A `rule` or a `test`. One from a file is named without its folder, so that a sweep resumes from anywhere."""
    if isinstance(source, OwnFunction):
        return source
    neighbours: dict[str, ModuleType] = {}
    is_file = isinstance(source, str | os.PathLike)
    with own_neighbours(located(os.fspath(source))[2], neighbours) if is_file else nullcontext():
        code = load_code(source, noun, f"a {_FORMS[noun]}")
    code.title = os.path.basename(code.title)
    return OwnFunction(_callable(code, noun), _digest(code), neighbours)


def installed(entry: "EntryPoint") -> OwnFunction:
    """A package's rule. Its digest covers the module that the entry point names."""
    with user_environment(None), reporting("code_import_failed", file=entry.value):
        code = Code(entry.name, entry.load())
    file = getattr(sys.modules.get(entry.module), "__file__", None)
    return OwnFunction(
        _callable(code, "rule"), _digest(Code("", code.target, Path(file) if file else None, entry.value))
    )


def returned_array(returned: Any) -> np.ndarray:
    """A function's answers on the host. A masked one becomes NaN, and not the number that lies under the mask."""
    if np.ma.is_masked(returned):
        return returned.astype(float).filled(np.nan)
    return np.asarray(on_host(returned))


def check_unedited(code: Code, version: str) -> None:
    if code.path and _digest(code) != version:
        raise InputError.of("code_edited", title=code.title)


def _callable(code: Code, noun: str) -> Code:
    if not callable(code.target):
        raise InputError.of("not_a_function", title=code.title, noun=noun, form=_FORMS[noun])
    return code


def _traits(target: Any) -> Traits:
    """The decorator may be on the function, on that of a partial, or on an instance's `__call__`."""
    inner = target.func if isinstance(target, partial) else target
    return next((getattr(x, TRAITS) for x in (target, inner, type(inner).__call__) if hasattr(x, TRAITS)), Traits())


def _digest(code: Code) -> str:
    return strict_digest((digest(code) if code.path else code.target, _traits(code.target).extend))
