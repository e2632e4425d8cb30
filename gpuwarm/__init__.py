"""Finds when a simulation has warmed up, by testing whole distributions across replications.

The names in `__all__` are the public interface. Everything in a submodule is internal.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# `scripts/reference.py` writes these into `__init__.pyi`, for editors and type checkers.
_HOMES = {
    "api.compare": ["compare"],
    "api.detect": ["detect"],
    "api.estimate": ["estimate"],
    "api.exact": ["exact"],
    "api.jit": ["jit", "while_loop"],
    "api.method": ["method"],
    "api.model": ["model"],
    "api.rank": ["rank"],
    "api.simulate": ["simulate"],
    "api.study": ["study"],
    "api.summary": ["summary"],
    "api.sweep": ["sweep"],
    "api.twosample": ["ad_test", "ks_test"],
    "analysis.estimation.results": [
        *("Estimation", "Estimate", "PhaseEstimate", "CoverageStudy", "Coverage"),
        *("Comparison", "Difference", "Contenders", "Unresolved"),
    ],
    "analysis.exact": ["Exact"],
    "analysis.results": ["Detection", "Study"],
    "analysis.twosample": ["TestResult"],
    "batch.performance.results": ["Performance", "Ranking"],
    "batch.sweeps.summary": ["Cell", "Sweep"],
    "core.errors": ["InputError"],
    "core.statuses": ["Status"],
    "core.values": ["Curve"],
    "models.base": ["Model"],
}

__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    """Each name is imported when it is first used, which keeps start-up short."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gpuwarm.{home}"), name)
    raise AttributeError(f"module 'gpuwarm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
