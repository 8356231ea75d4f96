"""SDPA and SeDuMi files."""

from cvxpy_symmetry.formats.files import read, read_solution, write
from cvxpy_symmetry.formats.loaded import Loaded

__all__ = ["Loaded", "read", "read_solution", "write"]
