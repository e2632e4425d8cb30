"""Finds the models and the detectors, so that adding one needs no entry in a list."""

import importlib
import pkgutil
from typing import Any


def discover(package: str, base: type) -> dict[str, Any]:
    """The subclasses of `base` in a package's modules that set a `name` of their own, by that name.

    A subpackage is searched in turn, unless it offers such a class itself: its modules are then that class's
    parts, and are left to be imported when they are needed.
    """
    found: dict[str, Any] = {}
    for entry in pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}."):
        values = vars(importlib.import_module(entry.name)).values()
        kinds = [value for value in values if isinstance(value, type) and issubclass(value, base)]
        named = {vars(kind)["name"]: kind for kind in kinds if isinstance(vars(kind).get("name"), str)}
        found |= discover(entry.name, base) if entry.ispkg and not named else named
    return dict(sorted(found.items()))
