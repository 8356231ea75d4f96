"""Three parties, each two of whom share a quantum source, cannot all output one random bit: the GHZ distribution.

The method is quantum inflation (Wolfe et al., Phys. Rev. X 11, 021043). Make two copies of the source between Alice and
Bob, and let A[i] and B[i] be their measurements with copy i. Then A[i], B[i] and C form a triangle like the first, but
A[0] and B[1] share no source. This rules out the mixtures with white noise down to a visibility of 1/2.
"""

import cvxpy as cp

from cvxpy_symmetry import nc

A, B, (C,) = nc.observables("A", 2), nc.observables("B", 2), nc.observables("C", 1)
psi, visibility = nc.State(), cp.Variable()

constraints = [psi([A[0] * B[1], A[1] * B[0]]) == 0]  # independent, and each of mean zero
for a, b in zip(A, B, strict=True):
    constraints += [psi([a * b, b * C, C * a]) == visibility, psi([a, b, C, a * b * C]) == 0]

level = "1+AB+AC+BC+ABC"
relaxation = nc.relax(cp.Maximize(visibility), constraints, level=level)
print(f"Visibility: at most {relaxation.solve():.6f}")
print(relaxation)
