"""Finds when a simulation has warmed up, by testing whole distributions across replications.

The names in `__all__` are the public interface. Everything in a submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

_HOMES = {
    "api.compare": ["compare"],
    "api.detect": ["detect"],
    "api.estimate": ["estimate"],
    "api.exact": ["exact"],
    "api.jit": ["jit", "while_loop"],
    "api.method": ["method"],
    "api.model": ["model"],
    "api.simulate": ["simulate"],
    "api.study": ["study"],
    "api.sweep": ["sweep"],
    "api.twosample": ["ad_test", "ks_test"],
    "analysis.estimation.results": [
        *("Estimation", "Estimate", "PhaseEstimate", "CoverageStudy", "Coverage"),
        *("Comparison", "Difference", "Contenders", "Unresolved"),
    ],
    "analysis.exact": ["Exact"],
    "analysis.results": ["Detection", "Study"],
    "analysis.twosample": ["TestResult"],
    "batch.sweeps.summary": ["Cell", "Sweep"],
    "core.errors": ["InputError"],
    "core.statuses": ["Status"],
    "core.values": ["Curve"],
    "models.base": ["Model"],
}

if TYPE_CHECKING:
    from gpuwarm.analysis.estimation.results import Comparison as Comparison
    from gpuwarm.analysis.estimation.results import Contenders as Contenders
    from gpuwarm.analysis.estimation.results import Coverage as Coverage
    from gpuwarm.analysis.estimation.results import CoverageStudy as CoverageStudy
    from gpuwarm.analysis.estimation.results import Difference as Difference
    from gpuwarm.analysis.estimation.results import Estimate as Estimate
    from gpuwarm.analysis.estimation.results import Estimation as Estimation
    from gpuwarm.analysis.estimation.results import PhaseEstimate as PhaseEstimate
    from gpuwarm.analysis.estimation.results import Unresolved as Unresolved
    from gpuwarm.analysis.exact import Exact as Exact
    from gpuwarm.analysis.results import Detection as Detection
    from gpuwarm.analysis.results import Study as Study
    from gpuwarm.analysis.twosample import TestResult as TestResult
    from gpuwarm.api.compare import compare as compare
    from gpuwarm.api.detect import detect as detect
    from gpuwarm.api.estimate import estimate as estimate
    from gpuwarm.api.exact import exact as exact
    from gpuwarm.api.jit import jit as jit
    from gpuwarm.api.jit import while_loop as while_loop
    from gpuwarm.api.method import method as method
    from gpuwarm.api.model import model as model
    from gpuwarm.api.simulate import simulate as simulate
    from gpuwarm.api.study import study as study
    from gpuwarm.api.sweep import sweep as sweep
    from gpuwarm.api.twosample import ad_test as ad_test
    from gpuwarm.api.twosample import ks_test as ks_test
    from gpuwarm.batch.sweeps.summary import Cell as Cell
    from gpuwarm.batch.sweeps.summary import Sweep as Sweep
    from gpuwarm.core.errors import InputError as InputError
    from gpuwarm.core.statuses import Status as Status
    from gpuwarm.core.values import Curve as Curve
    from gpuwarm.models.base import Model as Model
else:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> Any:
        """Each name is imported when it is first used, which keeps start-up short."""
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"gpuwarm.{home}"), name)
        raise AttributeError(f"module 'gpuwarm' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
