"""The minimum of a polynomial in real variables, and the sum of squares that proves it.

The relaxation's dual is a positive matrix G with f - bound = sum of G[i, j] words[i] words[j]. Here the bound is
attained, at the three permutations of (0.988, -1.102, -1.102).
"""

import cvxpy as cp
import numpy as np

from cvxpy_symmetry import nc

x, y, z = nc.variables("x", 3)
f = x**4 + y**4 + z**4 - 4 * x * y * z + x + y + z

relaxation = nc.relax(cp.Minimize(nc.State()(f)), level=2)
bound = relaxation.solve()
print(f"{f} >= {bound:.6f}, from blocks of sizes {relaxation.block_sizes}")

(moment_matrix,) = relaxation.problem.constraints
weights, vectors = np.linalg.eigh(moment_matrix.dual_value)
roots = [np.sqrt(w) * vector @ relaxation.words for w, vector in zip(weights, vectors.T, strict=True) if w > 1e-6]
print(f"The difference is a sum of {len(roots)} squares. The last is that of\n{roots[-1]}")
