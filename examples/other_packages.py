"""Other packages' rules as methods, each on the mean across replications. Each needs its package.

Run one with: gpuwarm study mm1 --method examples/other_packages.py:red_molsim --replications 10 --experiments 20
"""


def pymbar(runs, nskip=10):
    from pymbar.timeseries import detect_equilibration

    return detect_equilibration(runs.mean(axis=0, dtype=float), nskip=nskip)[0]


def red_molsim(runs):
    from red import detect_equilibration_window
    from red._exceptions import AnalysisError

    try:
        return detect_equilibration_window(runs.mean(axis=0, dtype=float))[0]
    except AnalysisError:  # It refuses a series that ends in a long constant stretch.
        return None


def kim_convergence(runs, nskip=10):
    """The two stages of its `run_length_control`: MSER-5, and then the most effective samples among the rest."""
    from kim_convergence import estimate_equilibration_length, mser_m

    series = runs.mean(axis=0, dtype=float)
    found, cut = mser_m(series)
    return cut + estimate_equilibration_length(series[cut:], nskip=nskip)[0] if found else None
