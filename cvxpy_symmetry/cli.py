"""The command `cvxpy-symmetry`."""

import argparse
import contextlib
import ctypes
import json
import math
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from enum import IntEnum
from importlib.metadata import version
from typing import Any

import cvxpy as cp

from cvxpy_symmetry.bell import Certificate, verifier
from cvxpy_symmetry.bell.table_files import LAYOUTS, read_table
from cvxpy_symmetry.errors import DecompositionError, SymmetryError
from cvxpy_symmetry.formats.files import check_suffix, read, write
from cvxpy_symmetry.nc.certificates.certificate import OperatorCertificate, read_document
from cvxpy_symmetry.plugin.reduced import reduce
from cvxpy_symmetry.reduction.detection import DEFAULT_BUDGET


class _Exit(IntEnum):
    SUCCESS = 0
    SOLVER_OR_NUMERICAL_FAILURE = 1
    WRONG_ARGUMENTS = 2
    FILE_CANNOT_BE_READ_OR_WRITTEN = 3
    SYMMETRY_REFUSED = 4
    INFEASIBLE = 5
    UNBOUNDED = 6
    INACCURATE = 7
    EXTRA_OR_MEMORY_MISSING = 8
    INTERRUPTED = 130


_BY_STATUS = {cp.OPTIMAL: _Exit.SUCCESS, cp.INFEASIBLE: _Exit.INFEASIBLE, cp.UNBOUNDED: _Exit.UNBOUNDED}
_BY_ERROR: dict[type[BaseException], _Exit] = {
    argparse.ArgumentTypeError: _Exit.WRONG_ARGUMENTS,
    SymmetryError: _Exit.SYMMETRY_REFUSED,
    OSError: _Exit.FILE_CANNOT_BE_READ_OR_WRITTEN,
    ValueError: _Exit.FILE_CANNOT_BE_READ_OR_WRITTEN,
    cp.SolverError: _Exit.SOLVER_OR_NUMERICAL_FAILURE,
    DecompositionError: _Exit.SOLVER_OR_NUMERICAL_FAILURE,
    ImportError: _Exit.EXTRA_OR_MEMORY_MISSING,
    MemoryError: _Exit.EXTRA_OR_MEMORY_MISSING,
    KeyboardInterrupt: _Exit.INTERRUPTED,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = _parser().parse_args(argv)
    try:
        with _output_to_stderr(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            code, text, data = {"bell": _bell, "verify": _verify}.get(arguments.command, _reduce)(arguments)
    except tuple(_BY_ERROR) as error:
        code = next(code for kind, code in _BY_ERROR.items() if isinstance(error, kind))
        message = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
        text, data = "", {"error": message or code.name.lower()}
        print(f"cvxpy-symmetry: {data['error']}", file=sys.stderr)
    try:
        if output := json.dumps(_finite(data | {"exit code": code}), indent=2) if arguments.json else text:
            print(output, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        if not isinstance(error, BrokenPipeError):
            print(f"cvxpy-symmetry: the result cannot be printed: {error.strerror}", file=sys.stderr)
            return _Exit.FILE_CANNOT_BE_READ_OR_WRITTEN
    return int(code)


def _bell(arguments: argparse.Namespace) -> tuple[_Exit, str, dict[str, Any]]:
    loaded = read_table(arguments.file, arguments.layout, arguments.outcomes, arguments.name)
    inequality, scenario = loaded.inequality, loaded.inequality.scenario
    levels = [level for listed in arguments.level for level in listed] or None
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            bracket = inequality.bracket(
                levels, arguments.dimension, certify=arguments.certify, seed=arguments.seed, solver=arguments.solver
            )
    except ValueError as error:  # the table has been read, so it is a level or a dimension
        raise argparse.ArgumentTypeError(error) from None
    for message in dict.fromkeys(str(each.message) for each in caught):
        print(f"warning: {message}", file=sys.stderr)
    is_doubtful = not arguments.certify and any("may be inaccurate" in str(each.message) for each in caught)
    data = {"layout": loaded.layout, "settings": scenario.settings, "outcomes": scenario.outcomes} | bracket.summary()
    text = f"Read as {LAYOUTS[loaded.layout]}, in {scenario}\n{bracket}"
    return _Exit.INACCURATE if is_doubtful else _Exit.SUCCESS, text, data


def _verify(arguments: argparse.Namespace) -> tuple[_Exit, str, dict[str, Any]]:
    document = read_document(arguments.file)
    is_bell = isinstance(document, dict) and document.get("format") == verifier.FORMAT
    certificate = (Certificate if is_bell else OperatorCertificate)(document)
    data = {"bound": str(certificate.verify())}
    return _Exit.SUCCESS, f"Verified: {certificate}", data


def _reduce(arguments: argparse.Namespace) -> tuple[_Exit, str, dict[str, Any]]:
    """The three commands for the file of a semidefinite program."""
    if arguments.command == "reduce":
        try:
            check_suffix(arguments.output, exact=arguments.exact)
        except ValueError as error:
            raise argparse.ArgumentTypeError(error) from None
        if os.path.exists(arguments.output) and os.path.samefile(arguments.file, arguments.output):
            raise argparse.ArgumentTypeError("the output would replace the input. Choose another name.")
    announce = sys.stderr.isatty()
    loaded = read(arguments.file)
    if arguments.symmetry == "file" and loaded.symmetry is None:
        raise SymmetryError(f"{arguments.file} names no group. Leave out --symmetry to search for one.")
    symmetry = {"auto": "auto", "none": None}.get(arguments.symmetry, loaded.symmetry or "auto")
    reduced = reduce(loaded.problem, symmetry, detection_seconds=arguments.detection_seconds, verbose=announce)
    if announce and arguments.command != "info":
        print(f"cvxpy-symmetry: {'solve' if arguments.command == 'solve' else 'write'} ...")
    if arguments.command == "solve":
        try:
            reduced.solve(arguments.solver, **dict(arguments.option))
        except (TypeError, ValueError) as error:
            if not arguments.option:
                raise
            raise argparse.ArgumentTypeError(f"the solver refused its options: {error}") from error
        return _BY_STATUS.get(loaded.problem.status, _Exit.INACCURATE), str(reduced), reduced.summary()
    if arguments.command == "info":
        return _Exit.SUCCESS, str(reduced), reduced.summary()
    sign = write(arguments.output, reduced, exact=arguments.exact)
    note = f"Wrote {arguments.output}. The problem's value is {'minus ' * (sign < 0)}that file's optimum."
    return _Exit.SUCCESS, f"{reduced}\n{note}", reduced.summary() | {"output": arguments.output, "sign": sign}


def _parser() -> argparse.ArgumentParser:
    codes = "exit codes:\n" + "\n".join(f"  {code:3d}  {code.name.lower().replace('_', ' ')}" for code in _Exit)
    parser = argparse.ArgumentParser(
        prog="cvxpy-symmetry",
        description="Reduce and solve a semidefinite program by its symmetry, or bound a Bell inequality.",
        epilog=codes,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=version("cvxpy-symmetry"))
    commands = parser.add_subparsers(dest="command", required=True)

    def any_command(name: str, purpose: str, file: str) -> argparse.ArgumentParser:
        own = commands.add_parser(
            name, help=purpose, description=purpose, epilog=codes, formatter_class=parser.formatter_class
        )
        own.add_argument("file", metavar="FILE", help=file)
        own.add_argument("--json", action="store_true", help="print the result, or the error, as JSON")
        return own

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        own = any_command(name, purpose, "an SDPA file (.dat-s, .dat) or a SeDuMi file (.mat), or its .gz")
        own.add_argument(
            "--symmetry",
            choices=["file", "auto", "none"],
            help="the file's group, a search, or no reduction (default: the file's group if it has one, else a search)",
        )
        own.add_argument(
            "--detection-seconds",
            type=_seconds,
            default=DEFAULT_BUDGET,
            metavar="S",
            help="time for the search (default: %(default)g)",
        )
        return own

    command("info", "report the problem's symmetry, and its sizes before and after the reduction")
    writing = command("reduce", "write the reduced problem for another solver")
    writing.add_argument("-o", "--output", required=True, metavar="OUT", help="ends in .dat-s, .dat-s.gz or .mat")
    writing.add_argument("--exact", action="store_true", help="write integers, for a multiprecision solver")
    solving = command("solve", "reduce and solve, and report the value")
    solving.add_argument("--solver", help="such as SCS, CLARABEL or QICS (default: chosen from the reduced sizes)")
    solving.add_argument(
        "--option",
        type=_option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="for the solver, such as eps=1e-8; repeatable",
    )
    purpose = "bracket the quantum value of a Bell inequality, between a strategy and upper bounds"
    _add_bell_arguments(any_command("bell", purpose, "its table, as CSV, JSON or plain text"))
    any_command("verify", "check a certificate, and print its bound", "a certificate that bell or nc has saved")
    return parser


def _add_bell_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--level",
        type=lambda text: [int(each) if each.strip().isdecimal() else each for each in text.split(",")],
        action="append",
        default=[],
        metavar="L",
        help="of the NPA hierarchy, such as 2 or 1+AB; repeatable, or a list 1,2,3 (default: the first two)",
    )
    parser.add_argument("--certify", action="store_true", help="prove the upper bounds in exact arithmetic")
    parser.add_argument("--layout", choices=LAYOUTS, help="of the table (default: the file's, else collins-gisin)")
    parser.add_argument(
        "--outcomes",
        type=_outcomes,
        metavar="N",
        help="for all settings, or 2,3 by party (default: the file's, else 2)",
    )
    parser.add_argument("--name", help="of the inequality, in a JSON file that lists several")
    parser.add_argument(
        "--dimension",
        type=int,
        action="append",
        metavar="D",
        help="in which strategies are sought, which leaves the upper bounds as they are; repeatable (default: 2, 3, 4)",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the search for strategies (default: 0)")
    parser.add_argument("--solver", help="such as SCS, CLARABEL or QICS (default: chosen from the reduced sizes)")


@contextlib.contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Keep standard output for the result. Solvers also print from C, past `sys.stdout`."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is no number of seconds")


def _outcomes(text: str) -> Any:
    with contextlib.suppress(ValueError):
        listed = json.loads(f"[{text}]")
        return listed[0] if len(listed) == 1 else listed
    raise argparse.ArgumentTypeError(f"{text!r} is no number of outcomes, such as 3, or 2,3 for two parties")


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (name.isidentifier() and equals) or name in ("solver", "verbose", "solver_verbose"):
        raise argparse.ArgumentTypeError(f"{text!r} is no solver option of the form NAME=VALUE")
    try:
        return name, json.loads(value.lower())
    except ValueError:
        return name, value


def _finite(value: Any) -> Any:
    """JSON has no infinity: the status tells which one it was."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
