"""The public names, for editors and type checkers. `python scripts/reference.py` writes this."""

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
from gpuwarm.api.rank import rank as rank
from gpuwarm.api.simulate import simulate as simulate
from gpuwarm.api.study import study as study
from gpuwarm.api.summary import summary as summary
from gpuwarm.api.sweep import sweep as sweep
from gpuwarm.api.twosample import ad_test as ad_test
from gpuwarm.api.twosample import ks_test as ks_test
from gpuwarm.batch.performance.results import Performance as Performance
from gpuwarm.batch.performance.results import Ranking as Ranking
from gpuwarm.batch.sweeps.summary import Cell as Cell
from gpuwarm.batch.sweeps.summary import Sweep as Sweep
from gpuwarm.core.errors import InputError as InputError
from gpuwarm.core.statuses import Status as Status
from gpuwarm.core.values import Curve as Curve
from gpuwarm.models.base import Model as Model

__version__: str
