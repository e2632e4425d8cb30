"""The methods that find a truncation point, one to a file."""

from collections.abc import Container, Mapping
from dataclasses import fields
from functools import cache
from typing import Any

from gpuwarm.core import checks
from gpuwarm.core.registry import discover
from gpuwarm.detectors.base import Detector


@cache
def catalogue() -> dict[str, type[Detector]]:
    return discover(__name__, Detector)


def default(command: str) -> type[Detector]:
    """The method that a command uses when none is named."""
    return next(kind for kind in catalogue().values() if command in kind.default_for)


def implied(command: str, options: Container[str]) -> type[Detector]:
    """The method that these options select when none is named."""
    return next(
        (kind for kind in catalogue().values() if kind.implied_by and kind.implied_by in options), default(command)
    )


def owners() -> dict[str, list[type[Detector]]]:
    """Each option that some detector has, with the detectors that have it."""
    found: dict[str, list[type[Detector]]] = {}
    for kind in catalogue().values():
        for field in fields(kind):
            found.setdefault(field.name, []).append(kind)
    return found


def meaning(option: str) -> str:
    """An option's help text, with the methods that have it and their defaults."""
    users: dict[Any, list[str]] = {}
    for owner in owners()[option]:
        field = next(field for field in fields(owner) if field.name == option)
        users.setdefault(field.default, []).append(owner.name)
    notes = (
        ("" if default is None or default is False else f"{default} ") + f"for {', '.join(names)}"
        for default, names in users.items()
    )
    return f"{field.metadata['meaning']} ({'; '.join(notes)})"


def choose(method: Any, command: str, keywords: Mapping[str, Any]) -> tuple[Detector, list[str]]:
    """The method with those of a call's keywords that are its options, and a warning for each of another's."""
    known, users = catalogue(), owners()
    if method is None:
        method = implied(command, keywords).name
    kind, own, warnings = known[checks.choice("method", method, known)], {}, []
    for key, value in keywords.items():
        if kind in users.get(key, ()):
            own[key] = value
        elif key in users:
            users[key][0](**{key: value})  # A bad value is an error even where it is not used.
            names = ", ".join(owner.name for owner in users[key])
            warnings.append(f"--{key.replace('_', '-')} was ignored: {kind.name} does not use it (it is for {names})")
    return kind(**own), warnings
