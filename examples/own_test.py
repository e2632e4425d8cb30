"""Listing 1 of Eickhoff, McNickle and Pawlikowski with another two-sample test.

Run it with: gpuwarm study mm1 --set rho=0.8 --test examples/own_test.py:cramer_von_mises --experiments 100
"""

from scipy.stats import cramervonmises_2samp


def cramer_von_mises(a, b, alpha):
    return cramervonmises_2samp(a, b, method="asymptotic", axis=1).pvalue <= alpha
