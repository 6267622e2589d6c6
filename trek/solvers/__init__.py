"""The Krylov methods of the paper (arXiv:2501.08265), as plain functions of an operator.

They take a SciPy `LinearOperator`, a matrix, or for a symmetric operator a function. Unlike SciPy's own, they
reorthogonalize, so that late iterates do not depend on rounding, and they return every iterate with its norms,
which early stopping needs.

>>> import numpy as np
>>> path = lsqr(np.array([[1.0, 0.0], [0.0, 2.0], [1.0, 1.0]]), np.array([1.0, 4.0, 3.0]))
>>> path.x.round(6), path.status
(array([1., 2.]), 'converged: the Krylov space is exhausted')
"""

from trek.solvers.g_lanczos import g_lanczos
from trek.solvers.lanczos import lanczos
from trek.solvers.lsqr import lsqr
from trek.solvers.minres import minres
from trek.solvers.path import Path
from trek.solvers.projection import Projection
from trek.solvers.stopping import corner

__all__ = ["Path", "Projection", "corner", "g_lanczos", "lanczos", "lsqr", "minres"]
