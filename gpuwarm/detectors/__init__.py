"""The methods that find a truncation point, one to a file. A method is imported only when it is used."""

from collections.abc import Container, Mapping
from dataclasses import fields
from functools import cache
from importlib import import_module
from typing import Any

from gpuwarm.core import checks
from gpuwarm.core.messages import Message, Option
from gpuwarm.core.options import Declared
from gpuwarm.detectors.base import Detector
from gpuwarm.detectors.options import MethodOptions

_FOLDERS = {
    "": "auto coupling tolerance",
    "distribution.": "add asd eickhoff ksample",
    "series.": "chodera crossing fishman fixed mser5 none relaxation schruben schruben2 welch yucesan yucesan2",
}
_MODULES = {name: f"{__name__}.{folder}{name}" for folder, names in _FOLDERS.items() for name in names.split()}
NAMES = tuple(sorted(_MODULES))


def named(name: Any) -> type[Detector]:
    """The method of this name: the class that has it, in the module that has it."""
    name = checks.choice("method", name, NAMES)
    members = vars(import_module(_MODULES[name])).values()
    return next(kind for kind in members if isinstance(kind, type) and vars(kind).get("name") == name)


def catalogue() -> dict[str, type[Detector]]:
    return {name: named(name) for name in NAMES}


def default(command: str, options: Container[str] = ()) -> str:
    """The method that a command uses when none is named, but these options are given."""
    return "tolerance" if "tolerance" in options else "eickhoff" if command == "study" else "auto"


def owners(option: str) -> dict[str, Any]:
    """The methods that have an option, each with its default."""
    return {name: each.default for name, kind in catalogue().items() for each in fields(kind) if each.name == option}


def offered(command: str) -> list[Declared]:
    meaning = f"{', '.join(NAMES)}. Default: {default(command)}, unless {{--tolerance}} is given."
    method, *others = MethodOptions.offered(method=meaning)
    return [method, *(each._replace(note=_usage) for each in others)]


@cache
def _usage(option: str) -> str:
    """The methods that have an option, by their defaults: `(ks for add, asd; ad for eickhoff)`."""
    users: dict[str, list[str]] = {}
    for name, value in owners(option).items():
        users.setdefault(f"{value} for" if value else "for", []).append(name)
    return "(" + "; ".join(f"{value} {', '.join(names)}" for value, names in users.items()) + ")"


def choose(command: str, keywords: Mapping[str, Any]) -> tuple[Detector, list[Message]]:
    """The method with those of a call's keywords that are its options, and a note for each of another method's."""
    given = MethodOptions.among(keywords).given()  # A bad value is an error even where it is not used.
    kind = named(given.pop("method", default(command, given)))
    own = {each.name: keywords[each.name] for each in fields(kind) if keywords.get(each.name) is not None}
    ignored = (key for key in given if key not in own)
    return kind(**own), [
        Message("option_ignored", option=Option(key), method=kind.name, owners=list(owners(key))) for key in ignored
    ]
