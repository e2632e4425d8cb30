"""The built-in models. Each is a class with `init` and `step`, and is found by its `name`."""

import pkgutil
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from importlib import import_module
from typing import Any

from gpuwarm.core import checks
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.options import RunOptions
from gpuwarm.models.base import Model
from gpuwarm.models.compiled import Compiled, is_jit


@cache
def catalogue() -> dict[str, type[Model]]:
    """The subclasses of `Model` in this folder that set a `name` of their own, by that name."""
    modules = (import_module(entry.name) for entry in pkgutil.iter_modules(__path__, f"{__name__}."))
    kinds = (x for module in modules for x in vars(module).values() if isinstance(x, type) and issubclass(x, Model))
    return dict(sorted({kind.name: kind for kind in kinds if isinstance(vars(kind).get("name"), str)}.items()))


def model(name: str, /, **parameters: Any) -> Model:
    """A built-in model. Parameters that are not given take the papers' values.

    >>> model("mm1", rho=0.9).parameters["rho"]
    0.9
    """
    kind = catalogue()[checks.choice("model", str(name).replace("_", "-"), catalogue())]
    known = [field.name for field in fields(kind)]
    values = {key.replace("-", "_"): value for key, value in parameters.items()}
    for key in values:
        if key not in known:
            raise unknown(f"{kind.name} parameter", key, known)
    return kind(**values)


def is_model(source: Any) -> bool:
    """Whether an object is a model that the back ends run."""
    return isinstance(source, Model)


def as_model(source: Any, parameters: Mapping[str, Any] | None = None) -> Model:
    """A model or a model's name, with these parameters changed."""
    changed = RunOptions(set=parameters or None).parameters  # type: ignore[arg-type]
    if is_jit(source) or (isinstance(source, str) and ".py:" in source):
        raise InputError.of("not_a_built_in_model")
    if isinstance(source, Compiled):
        return source
    return model(source.name, **{**source.parameters, **changed}) if is_model(source) else model(source, **changed)
