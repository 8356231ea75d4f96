"""The least algebra in which a program's solution can be sought, found without a group.

Permenter and Parrilo (arXiv:1608.02090) write the slacks as X0 + L, with X0 orthogonal to the subspace L, and the
objective as the inner product with a C in L. If a Jordan algebra holds X0 and C, and the projection on L keeps it, then
projecting on the algebra keeps each slack feasible and keeps its cost. The fixed points of any orthogonal symmetry are
such an algebra, so the least one gives all that they give. docs/closure.md has the method.
"""
