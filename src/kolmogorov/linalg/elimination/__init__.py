"""Sparse Gaussian elimination that never subtracts (Grassmann, Taksar and Heyman, Oper. Res. 33, 1985).

The matrix is M = diag(column sums of A + exit rates) - A, where A[i, j] is the rate from j to i. Each pivot
is taken as the sum of the rates out of its state, so with rates and right-hand sides that are not negative,
every component of a solution has full relative accuracy, however ill-conditioned M is.
"""

from kolmogorov.linalg.elimination.extended import ExtendedFloat
from kolmogorov.linalg.elimination.factors import ExtendedFactor, Factor, SymbolicFactorization

__all__ = ["ExtendedFactor", "ExtendedFloat", "Factor", "SymbolicFactorization"]
