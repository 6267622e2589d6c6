"""The element-free operators of the paper (arXiv:2501.08265, section 3), as SciPy `LinearOperator`s.

A block-diagonal matrix diag[C_i] is one flat vector of length |r²|: the blocks in turn, each row by row. A p × p
matrix is flattened likewise. The operators compose as usual: the paper's F is ``Elimination @ KhatriRao``.

>>> import numpy as np
>>> offsets = [0, 2, 3]
>>> forward = Elimination(offsets) @ KhatriRao(np.array([[1.0], [2.0], [3.0]]), offsets)
>>> forward @ np.ones(1)
array([0., 2., 2., 0., 0.])
"""

from trek.operators.blocks import Blocks, Elimination, KernelKhatriRao, KhatriRao, Penalty
from trek.operators.sweep import LaplacianKhatriRao

__all__ = ["Blocks", "Elimination", "KernelKhatriRao", "KhatriRao", "LaplacianKhatriRao", "Penalty"]
