"""The kinds of operators, each with its rules."""

import cmath
import itertools
import math
import numbers
from collections.abc import Sequence
from typing import Any, cast
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp

from cvxpy_symmetry.arguments import at_least, is_list
from cvxpy_symmetry.nc.polynomials.letters import Letter, OperatorFamily, Symbol, Terms
from cvxpy_symmetry.nc.polynomials.polynomial import Polynomial
from cvxpy_symmetry.nc.polynomials.printing import symbol_text

_WHOLE = -1  # the site of a party that has none
_FERMIONS = ("", _WHOLE)  # their party, which no user can name
_MATRIX_UNITS: "WeakValueDictionary[tuple[str, int], OperatorFamily]" = WeakValueDictionary()


def measurements(
    name: str, outcomes: Sequence[int], party: str | None = None, rank: int | None = None
) -> list[list[Polynomial]]:
    """Projective measurements. `A[x][a]` is the projector on outcome a of setting x, and those of a setting sum to 1.

    Args:
        name: How they print, and what stands for them in a level.
        outcomes: The number of outcomes of each setting, as [2, 2].
        party: Operators of different parties commute. By default it is the name.
        rank: That of each projector. It counts only where `relax` is given the dimension of the party.
    """
    if not is_list(outcomes) or not len(outcomes):
        raise ValueError(f"outcomes lists the number of outcomes of each setting, as [2, 2], not {outcomes!r}.")
    family, result = OperatorFamily(_name(name), "projectors", spans_identity=True, rank=_rank(rank)), []
    for x, count in enumerate(outcomes):
        symbols = [Symbol(name, f"{a}|{x}") for a in range(at_least(1, count, "A number of outcomes") - 1)]
        owner = symbol_text(Symbol(name, str(x)))
        letters = [Letter(family, _party(party, name), owner, symbol) for symbol in symbols]
        for left in letters:
            left.products = {right: {(left,): 1} if right is left else {} for right in letters}
        own = list(map(_polynomial, letters))
        result.append([*own, Polynomial({(): 1}) - sum(own)])
    return result


def observables(name: str, count: int, party: str | None = None) -> list[Polynomial]:
    """Hermitian operators whose square is 1. The arguments are as for `measurements`."""
    letters = _letters(OperatorFamily(_name(name), "root of unity"), count, party)
    for letter in letters:
        letter.products[letter] = {(): 1}
    return list(map(_polynomial, letters))


def projectors(name: str, count: int, party: str | None = None, rank: int | None = None) -> list[Polynomial]:
    """Hermitian operators that are their own square. The arguments are as for `measurements`."""
    letters = _letters(OperatorFamily(_name(name), "projectors", rank=_rank(rank)), count, party)
    for letter in letters:
        letter.products[letter] = {(letter,): 1}
    return list(map(_polynomial, letters))


def unitaries(name: str, count: int, party: str | None = None, order: int | None = None) -> list[Polynomial]:
    """Unitary operators. With an `order`, that power of each is 1."""
    order = None if order is None else at_least(2, order, "The order")
    letters = _letters(OperatorFamily(_name(name), "root of unity" if order else "unitary"), count, party)
    for letter in letters:
        if order is None:
            inverse = _with_adjoint(letter)
            letter.products[inverse], inverse.products[letter] = {(): 1}, {(): 1}
        else:
            _with_powers(letter, order)
    return list(map(_polynomial, letters))


def operators(
    name: str, count: int, party: str | None = None, hermitian: bool = False, norm: float | None = None
) -> list[Polynomial]:
    """Operators with no rule. `norm` is your promise that none has a larger norm, and adds no constraint."""
    if not isinstance(hermitian, bool | np.bool_):
        raise TypeError(f"hermitian is True or False, not {hermitian!r}.")
    letters = _letters(OperatorFamily(_name(name), "operator", norm=_norm(norm)), count, party)
    if not hermitian:
        for letter in letters:
            _with_adjoint(letter)
    return list(map(_polynomial, letters))


def variables(name: str, count: int, norm: float | None = None) -> list[Polynomial]:
    """Real variables, which commute with everything. `norm` is as for `operators`."""
    family = OperatorFamily(_name(name), "operator", norm=_norm(norm))
    return list(map(_polynomial, _letters(family, count, None, on_sites=True)))


def paulis(n: int, name: str | None = None) -> list[tuple[Polynomial, ...]]:
    """The Pauli operators (X, Y, Z) of each of n sites. With the name "S" they print as Sx, Sy and Sz."""
    family, sites = OperatorFamily("paulis" if name is None else _name(name), "pauli"), []
    axes = "XYZ" if name is None else [name + axis for axis in "xyz"]
    for site in range(at_least(1, n, "The number of sites")):
        owner = f"site {site}" if name is None else symbol_text(Symbol(name, str(site)))
        letters = [Letter(family, (family.name, site), owner, Symbol(axis, str(site))) for axis in axes]
        for x, y, z in (letters[k:] + letters[:k] for k in range(3)):
            x.products[x], x.products[y], y.products[x] = {(): 1}, {(z,): 1j}, {(z,): -1j}
        sites.append(tuple(map(_polynomial, letters)))
    return sites


def fermions(n: int, name: str = "c") -> list[Polynomial]:
    """The annihilation operators of n modes. They anticommute with those of other calls too."""
    letters = _letters(OperatorFamily(_name(name), "fermion"), n, None)
    for c in letters:
        creator = _with_adjoint(c)
        for letter in (c, creator):
            letter.party, letter.mode = _FERMIONS, c
            letter.order = (_FERMIONS, letter is c, name, c.order[-1])  # normal order: creators come first
        c.products, creator.products = {c: {}, creator: {(): 1, (creator, c): -1}}, {creator: {}}
    return list(map(_polynomial, letters))


def bosons(n: int, name: str = "a") -> list[Polynomial]:
    """The annihilation operators of n modes."""
    letters = _letters(OperatorFamily(_name(name), "boson"), n, None, on_sites=True)
    for a in letters:
        creator = _with_adjoint(a)
        a.products[creator] = {(): 1, (creator, a): 1}
    return list(map(_polynomial, letters))


def matrix(array: Any, party: str) -> Polynomial:
    """A known operator of a party whose dimension is known, such as a referee or a trusted device.

    Args:
        array: A square matrix.
        party: Its name. All its matrices have one size, and it has no other operators.
    """
    values = np.asarray(array.toarray() if sp.issparse(array) else array, dtype=object)
    is_square = values.ndim == 2 and values.shape[0] == values.shape[1] > 0
    if not is_square or not all(isinstance(entry, numbers.Complex) and cmath.isfinite(entry) for entry in values.flat):
        raise ValueError(f"nc.matrix takes a square matrix of finite numbers, not {array!r}.")
    values = values + 0  # True and False become 1 and 0
    family = _known_party(_name(party), len(values))
    # The last unit is 1 less the others on the diagonal.
    rest = values - values[-1, -1] * np.eye(len(values), dtype=int)
    terms = (entry * _polynomial(unit) for entry, unit in zip(rest.ravel().tolist(), family.letters, strict=False))
    return sum(terms, Polynomial({}) + values[-1, -1])


class _KnownParty(OperatorFamily):
    """There is one for each name and side, so a copy is the same object."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _known_party, (self.name, math.isqrt(len(self.letters) + 1))


class _MatrixUnit(Letter):
    def __reduce__(self) -> tuple[Any, ...]:
        return _letter_of, (self.family, self.order[-1])


def _letter_of(family: OperatorFamily, place: int) -> Letter:
    return family.letters[place]


def _known_party(party: str, side: int) -> OperatorFamily:
    return _MATRIX_UNITS.get((party, side)) or _MATRIX_UNITS.setdefault((party, side), _matrix_units(party, side))


def _matrix_units(party: str, side: int) -> OperatorFamily:
    """|i><j| in row-major order, without the last."""
    family, places = _KnownParty(party, "matrix"), list(itertools.product(range(side), repeat=2))[:-1]
    units = {(i, j): _MatrixUnit(family, (party, _WHOLE), party, Symbol("", f"{i},{j},{party}"), 0) for i, j in places}
    last: Terms = {(): 1, **{(units[k, k],): -1 for k in range(side - 1)}}
    for (i, j), left in units.items():
        left.adjoint = units[j, i]
        for (k, m), right in units.items():
            if j != k:
                left.products[right] = {}
            else:
                left.products[right] = {(units[i, m],): 1} if (i, m) in units else last
    return family


def _letters(family: OperatorFamily, count: int, party: str | None, *, on_sites: bool = False) -> list[Letter]:
    letters = []
    for index in range(at_least(1, count, "The number of operators")):
        symbol = Symbol(family.name, str(index) if count > 1 else "")
        home = (family.name, index) if on_sites else _party(party, family.name)
        letters.append(Letter(family, home, symbol_text(symbol), symbol))
    return letters


def _power(letter: Letter, power: int) -> Letter:
    symbol = Symbol(letter.symbol.name, letter.symbol.subscript, power)
    return Letter(letter.family, letter.party, letter.owner, symbol, abs(power))


def _with_adjoint(letter: Letter) -> Letter:
    letter.adjoint = _power(letter, -1)
    letter.adjoint.adjoint = letter
    return letter.adjoint


def _with_powers(letter: Letter, order: int) -> None:
    """Each power is a letter, so that all rules are on pairs."""
    powers = {k: _power(letter, k if 2 * k <= order else k - order) for k in range(2, order)} | {1: letter}
    for j, left in powers.items():
        left.adjoint = powers[order - j]
        for k, right in powers.items():
            left.products[right] = {(powers[(j + k) % order],) if j + k != order else (): 1}


def _polynomial(letter: Letter) -> Polynomial:
    return Polynomial({(letter,): 1})


def _name(name: Any) -> str:
    if not isinstance(name, str) or not name.isidentifier():
        raise ValueError(f'A name starts with a letter and has only letters, digits and _, as "A", unlike {name!r}.')
    return name


def _party(party: Any, name: str) -> tuple[str, int]:
    if party is not None and not (isinstance(party, str) and party):
        raise ValueError(f'A party is named by a string, as party="Alice", not by {party!r}.')
    return party or name, _WHOLE


def _rank(rank: Any) -> int | None:
    return None if rank is None else at_least(1, rank, "The rank")


def _norm(norm: Any) -> float | None:
    if norm is not None and not (isinstance(norm, numbers.Real) and 0 < float(norm) < math.inf):
        raise ValueError(f"norm is a positive number, not {norm!r}.")
    return cast(float | None, norm.item() if isinstance(norm, np.generic) else norm)
