"""Steady-state means and quantiles with confidence intervals, from what follows a truncation point."""
