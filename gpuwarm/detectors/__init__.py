"""The methods that find a truncation point, one to a file. A method is imported only when it is used."""

from collections.abc import Container, Mapping
from dataclasses import fields
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuwarm.core import checks
from gpuwarm.core.messages import Message, Option
from gpuwarm.core.options import Declared
from gpuwarm.detectors.base import Detector
from gpuwarm.detectors.options import MethodOptions, is_own

if TYPE_CHECKING:
    from gpuwarm.detectors.own.functions import OwnFunction

ENTRY_POINTS = "gpuwarm.methods"
"""The group through which an installed package offers a named rule."""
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


def resolved(method: Any) -> "type[Detector] | OwnFunction":
    """A built-in method, or else the user's rule or a package's, loaded."""
    if not is_own(method) and str(method).strip().lower() in NAMES:
        return named(method)
    from importlib.metadata import entry_points

    from gpuwarm.detectors.own.functions import installed, loaded

    if is_own(method):
        return loaded(method, "rule")
    entries = {entry.name.lower(): entry for entry in entry_points(group=ENTRY_POINTS)}
    return installed(entries[checks.choice("method", method, sorted({*NAMES, *entries}))])


def catalogue() -> dict[str, type[Detector]]:
    return {name: named(name) for name in NAMES}


def default(command: str, options: Container[str] = ()) -> str:
    """The method that a command uses when none is named, but these options are given."""
    return "tolerance" if "tolerance" in options else "eickhoff" if command == "study" else "auto"


def owners(option: str) -> dict[str, Any]:
    """The methods that have an option, each with its default."""
    return {name: each.default for name, kind in catalogue().items() for each in fields(kind) if each.name == option}


def offered(command: str) -> list[Declared]:
    meaning = f"{', '.join(NAMES)}; an installed package's; or your own rule, as file.py:name. "
    meaning += f"Default: {default(command)}, unless {{--tolerance}} is given."
    method, options, *others = MethodOptions.offered(method=meaning)
    return [method, options, *(each._replace(note=_usage) for each in others)]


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
    kind = resolved(given.pop("method", default(command, given)))
    if isinstance(kind, type):
        own = {each.name: keywords[each.name] for each in fields(kind) if keywords.get(each.name) is not None}
        detector = kind(**own)
    else:
        from gpuwarm.detectors.own.rule import OwnRule

        own = {"options": given.get("options", {})}
        detector = OwnRule(kind, **own)
    ignored = {key: list(owners(key)) or "your own rule" for key in given if key not in own}
    return detector, [
        Message("option_ignored", option=Option(key), method=detector.name, owners=x) for key, x in ignored.items()
    ]
