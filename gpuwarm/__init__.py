"""Finds when a simulation has warmed up, by testing whole distributions across replications.

The names in `__all__` are the public interface. Everything in a submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpuwarm.api.detect import detect
    from gpuwarm.api.estimate import estimate
    from gpuwarm.api.exact import exact
    from gpuwarm.api.simulate import simulate
    from gpuwarm.api.study import study
    from gpuwarm.api.sweep import sweep
    from gpuwarm.api.twosample import ad_test, ks_test
    from gpuwarm.core.errors import InputError
    from gpuwarm.models import model

__version__ = "0.1.0"
__all__ = ["InputError", "ad_test", "detect", "estimate", "exact", "ks_test", "model", "simulate", "study", "sweep"]

_HOMES = {"InputError": "core.errors", "model": "models", "ad_test": "api.twosample", "ks_test": "api.twosample"}


def __getattr__(name: str) -> Any:
    """Each name is imported when it is first used, which keeps start-up short."""
    if name not in __all__:
        raise AttributeError(f"module 'gpuwarm' has no attribute {name!r}")
    return getattr(import_module(f"gpuwarm.{_HOMES.get(name, f'api.{name}')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
