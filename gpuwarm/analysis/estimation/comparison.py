"""Moved to `published`."""

from gpuwarm.analysis.estimation.published import KEPT as KEPT
from gpuwarm.analysis.estimation.published import sequential_means as sequential_means
