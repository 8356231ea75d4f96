"""Reading and writing by file name."""

import gzip
import os
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import cvxpy as cp

from cvxpy_symmetry.atomic import write_atomically
from cvxpy_symmetry.errors import UnsupportedError
from cvxpy_symmetry.formats.extremes import check_extremes
from cvxpy_symmetry.formats.loaded import FormatError, Loaded, Origin
from cvxpy_symmetry.formats.sdpa_reader import read_sdpa
from cvxpy_symmetry.formats.sdpa_writer import sdpa_text
from cvxpy_symmetry.formats.sedumi_reader import read_sedumi
from cvxpy_symmetry.formats.sedumi_writer import sedumi_bytes
from cvxpy_symmetry.formats.solutions import outcome_in
from cvxpy_symmetry.formats.standard_form import check_writable, inequality_form
from cvxpy_symmetry.memory import require_memory
from cvxpy_symmetry.plugin.preparation import Prepared
from cvxpy_symmetry.plugin.reduced import Reduced, prepared_of, reduce, take_answer
from cvxpy_symmetry.reduction.exact import IntegralProgram, exact_program
from cvxpy_symmetry.reduction.pipeline import Reducer

SUFFIXES = (".dat-s", ".dat-s.gz", ".mat")
_GZIP_SIGNATURE = b"\x1f\x8b"
_PARSING_BYTES_PER_BYTE = 30


def read(path: str | os.PathLike[str]) -> Loaded:
    """Read an SDPA file, sparse or dense, or a SeDuMi MAT-file, gzipped or not, as its primal.

    Raises:
        ValueError: If the file is damaged, or has numbers that would overflow. The message says where.
    """
    try:
        content = _content(Path(path))
        suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
        is_matlab = content.startswith((b"MATLAB", b"# Created by Octave")) or suffix == ".mat"
        loaded = read_sedumi(content) if is_matlab else read_sdpa(content, suffix)
        check_extremes(loaded.problem)
    except (FormatError, UnsupportedError) as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from None
    return loaded


def write(path: str | os.PathLike[str], problem: cp.Problem | Reduced, *, exact: bool = False) -> int:
    """Write a reduced or a plain problem for another solver. The file appears whole or not at all.

    Args:
        path: Ends in .dat-s or .dat-s.gz for SDPA, and in .mat for SeDuMi.
        problem: The result of `reduce`, a relaxation of `nc` or `bell`, or a CVXPY problem.
        exact: Write an SDPA file of integers, through an exactly verified basis, for a multiprecision solver.

    Returns:
        The sign, 1 or -1, by which the file's optimum is multiplied to give the problem's value. The objective's
        constant is inside the file, and `read` applies the sign itself.
    """
    suffix = check_suffix(path, exact=exact)
    prepared = prepared_of(_as_reduced(problem))
    reduction, maximise = prepared.reduction, prepared.compiled.maximise
    if exact:
        integral, origin = _integral(prepared.on_whole_matrices()), Origin(-1 if maximise else 1)
        rows = integral.rows
        content = sdpa_text(integral.costs, rows.rows, rows.cols, rows.values, integral.cones, origin)
    else:
        chain, origin = inequality_form(reduction.program, maximise=maximise, is_primal=suffix != ".mat")
        program = chain.program
        if suffix == ".mat":
            content = sedumi_bytes(program, origin)
        else:
            entries = program.rows.tocoo()
            content = sdpa_text(program.objective[1:], entries.row, entries.col, entries.data, program.cones, origin)
    write_atomically(path, gzip.compress(content, mtime=0) if suffix.endswith(".gz") else content)
    return origin.sign


def read_solution(path: str | os.PathLike[str], problem: cp.Problem | Reduced, *, exact: bool = False) -> Any:
    """Take the answer of CSDP or SDPA to an SDPA file from `write`, as if `solve` had found it, and return the value.

    The answer is measured like any other, and `certified_bound` can follow.

    Args:
        path: CSDP's solution file or SDPA's output file, gzipped or not.
        problem: What was passed to `write`, or the same problem reduced again in the same way.
        exact: As it was passed to `write`.

    Raises:
        ValueError: If the file is damaged, or is no solution of this problem. Nothing has then been filled in.
    """
    reduced = _as_reduced(problem)
    prepared = prepared_of(reduced).on_whole_matrices() if exact else prepared_of(reduced)
    try:
        if exact:
            written, invert = (integral := _integral(prepared)).rounded(), integral.invert
        else:
            chain, _ = inequality_form(prepared.reduction.program, maximise=prepared.compiled.maximise, is_primal=True)
            written, invert = chain.program, chain.invert
        outcome, advice = outcome_in(_content(Path(path)), written)
    except (FormatError, OverflowError) as error:
        cause = "the exact file's integers are beyond floating point." if isinstance(error, OverflowError) else error
        raise ValueError(f"Cannot read {os.fspath(path)}: {cause}") from None
    outcome = replace(outcome, solution=invert(outcome.solution).without_ray())
    return take_answer(reduced, prepared, outcome, advice, is_lifted=exact)


def _as_reduced(problem: cp.Problem | Reduced) -> Reduced:
    """A relaxation stands for its reduction."""
    problem = getattr(problem, "reduced", problem)
    return problem if isinstance(problem, Reduced) else reduce(problem, None)


def _integral(prepared: Prepared) -> IntegralProgram:
    if prepared.deviation:
        raise ValueError("An exact file is built from the problem's own data, not from averages. Leave out exact=True.")
    reduction = prepared.reduction
    check_writable(reduction.chain.original)
    by_group = reduction.closure.before if reduction.closure else reduction  # the closure has no exact basis
    if prepared.declarations is None:  # nor is there a reason for the bases that were chosen for it
        reducer = Reducer(reduction.chain.original)
        by_group = reducer.unreduced(reducer.presolved())
    return exact_program(by_group)


def check_suffix(path: str | os.PathLike[str], *, exact: bool) -> str:
    """The ending that decides the format."""
    allowed = SUFFIXES[:2] if exact else SUFFIXES
    for suffix in allowed:
        if os.fspath(path).lower().endswith(suffix):
            return suffix
    raise ValueError(f"Cannot write {os.fspath(path)}: the name must end in {' or '.join(allowed)}.")


def _content(path: Path) -> bytes:
    content = path.read_bytes()
    if not content.startswith(_GZIP_SIGNATURE):
        return content
    chunks, size = [], 0
    try:
        with gzip.open(path) as file:
            while chunk := file.read(2**24):
                size += len(chunk)
                require_memory(_PARSING_BYTES_PER_BYTE * size, f"Reading {path}", "Use a larger machine.")
                chunks.append(chunk)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FormatError(f"its gzip data is damaged or cut short ({error}).") from None
    return b"".join(chunks)
