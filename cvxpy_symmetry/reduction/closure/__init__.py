"""The closure: the least algebra in which a program's solution can be sought, found without a group.

The slack of a point is the value there of all rows but the equalities. Permenter and Parrilo (arXiv:1608.02090) write
the slacks as X0 + L, with X0 orthogonal to the subspace L, and the objective as the inner product with a C in L. Let a
Jordan algebra S hold X0 and C, and let the projection on L map S into S. Then projecting on S keeps each slack feasible
and keeps its cost. The fixed points of any orthogonal symmetry are such an S, so the least one gives all that they do.

Start at `route.py`. docs/closure.md has the method, with the file of each step.
"""
