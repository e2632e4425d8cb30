"""Sweeps: the plan, the data set that holds their rows, and the comparison of their cells."""

from gpuwarm.batch.sweeps.columns import write_study

__all__ = ["write_study"]
