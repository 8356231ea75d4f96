"""The check of an operator certificate, in rational arithmetic. It needs only the standard library.

Run it as `python verifier.py FILE`. Say that the problem is to minimise f, where some rows lie in cones. Subtract from
w f, for a weight w > 0, the rows times multipliers of the dual cones, the means of sums of squares, and means that the
relations make zero. At a feasible point, all that is subtracted is nonnegative. What is left is a constant, plus the
mean in each state of a remainder sum_u r_u u. That is at least r_1 - sum over u != 1 of |r_u| |u|, times <1>.
"""

import functools
import itertools
import json
import math
import operator
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

FORMAT, VERSION = "cvxpy-symmetry operator certificate", 1

# All coefficients are real. The imaginary unit is letter 0, which commutes with all others.
Word = tuple[int, ...]
Exact = int | Fraction
Terms = dict[Word, Exact]


def verify(document: Any) -> Fraction:
    """The bound that a certificate states.

    Raises:
        ValueError: If the certificate does not prove exactly that bound.
    """
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError("This is no operator certificate of cvxpy-symmetry. One from bell has bell/verifier.py.")
    if document.get("version") != VERSION:
        raise ValueError(f"The certificate has version {document.get('version')!r}, and only {VERSION} can be read.")
    try:
        stated, proved = rational(document["bound"]), proved_bound(document["problem"], document["proof"])
    except (LookupError, TypeError, ValueError, ArithmeticError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"The certificate is malformed: {cause}.") from None
    if stated != proved:
        side = "above" if proved > stated else "below"
        raise ValueError(f"The certificate has been changed: what it proves is {side} the bound that it states.")
    return Fraction(stated)


def proved_bound(problem: dict[str, Any], proof: dict[str, Any]) -> Fraction:
    return bound_from(problem, proof, *least_values(problem, proof))


def bound_from(problem: dict[str, Any], proof: dict[str, Any], constant: Exact, least: list[Exact]) -> Fraction:
    for state, value in zip(problem["states"], least, strict=True):
        _require(state["normalised"] or value >= 0, "the remainder of a state that is not normalised may be negative")
        constant += value if state["normalised"] else 0
    return _sign(problem) * Fraction(constant) / rational(proof["weight"])


def least_values(problem: dict[str, Any], proof: dict[str, Any]) -> tuple[Exact, list[Exact]]:
    """The constant that is left, and for each state a lower bound on its remainder."""
    algebra, columns = ExactAlgebra.of(problem, proof), _linear_part(problem, proof)
    remainders: list[Terms] = [defaultdict(int) for _ in problem["states"]]
    for column, (state, polynomial) in enumerate(problem["means"], 1):
        _add(remainders[state], algebra.read(polynomial), columns.pop(column, 0))
    constant = columns.pop(0, 0)
    _require(not any(columns.values()), "a variable does not cancel")
    for squares in proof["squares"]:
        number = squares["positive"]
        weight: Terms = {(): 1} if number is None else algebra.real_part(algebra.read(problem["positive"][number]))
        _add(remainders[squares["state"]], _sum_of_squares(algebra, squares, weight), -1)
    for identity in proof["identities"]:
        _add(remainders[identity["state"]], _with_mean_zero(algebra, problem, identity), -1)
    return constant, [algebra.least_value(each) for each in remainders]


def _linear_part(problem: dict[str, Any], proof: dict[str, Any]) -> dict[int, Exact]:
    """The weighted objective less the weighted rows. Column 0 is 1; then come the means, and then the variables."""
    _require((weight := rational(proof["weight"])) > 0, "the weight is not positive")
    weighted = [(_sign(problem) * weight, problem["objective"])]
    for constraint, texts in zip(problem["constraints"], proof["multipliers"], strict=True):
        multipliers = list(map(rational, texts))
        _require(is_in_dual(constraint["cone"], multipliers), "multipliers are outside their cone")
        weighted += [(-each, row) for each, row in zip(multipliers, constraint["rows"], strict=True)]
    columns: dict[int, Exact] = defaultdict(int)
    for factor, row in weighted:
        for column, coefficient in row.items():
            columns[int(column)] += factor * rational(coefficient)
    return columns


def is_in_dual(cone: str, y: Sequence[Exact]) -> bool:
    """Whether y . x >= 0 for all x in a cone."""
    if cone in ("zero", "nonnegative"):
        return cone == "zero" or min(y, default=0) >= 0
    if cone == "second-order":
        return y[0] >= 0 and y[0] ** 2 >= sum(each**2 for each in y[1:])
    if cone == "rotated second-order":
        return min(y[:2]) >= 0 and 4 * y[0] * y[1] >= sum(each**2 for each in y[2:])
    _require(cone == "PSD", f"{cone!r} is no cone")
    # The upper triangle by rows, in which an entry above the diagonal stands for two. Eliminate row by row.
    side = math.isqrt(2 * len(y))
    pairs = itertools.combinations_with_replacement(range(side), 2)
    matrix = {(i, j): Fraction(each, 1 if i == j else 2) for (i, j), each in zip(pairs, y, strict=True)}
    for k in range(side):
        later = [j for j in range(k + 1, side) if matrix[k, j]]
        if matrix[k, k] < 0 or (later and not matrix[k, k]):
            return False
        for i, j in itertools.combinations_with_replacement(later, 2):
            matrix[i, j] -= matrix[k, i] * matrix[k, j] / matrix[k, k]
    return True


def _sum_of_squares(algebra: "ExactAlgebra", squares: dict[str, Any], weight: Terms) -> Terms:
    """The sum over k of P_k^dagger g P_k, with P_k = sum_i L_ik u_i, up to terms whose mean is imaginary."""
    words, factor = [algebra.read({word: "1"}) for word in squares["words"]], squares["factor"]
    is_whole = all(type(entry) is int for row in factor for entry in row)
    _require(is_whole and len(factor) == len(words), "a factor needs a row of integers for each word")
    total: Terms = defaultdict(int)
    for i, word in enumerate(words):
        left = algebra.product(algebra.adjoint(word), weight)
        for j in range(i, len(words)):
            if gram := sum(map(operator.mul, factor[i], factor[j])):  # a short row ends in zeros
                _add(total, algebra.product(left, words[j]), gram if i == j else 2 * gram)
    return _scaled(total, Fraction(1, rational(squares["denominator"]) ** 2))


def _with_mean_zero(algebra: "ExactAlgebra", problem: dict[str, Any], identity: dict[str, Any]) -> Terms:
    state, left = problem["states"][identity["state"]], algebra.read(identity["left"])
    if identity["kind"] == "annihilates":
        return algebra.product(left, algebra.read(state["annihilates"][identity["number"]]))
    right = algebra.read(identity["right"])
    if identity["kind"] == "zero":
        return algebra.product(algebra.product(left, algebra.read(problem["zero"][identity["number"]])), right)
    _require(identity["kind"] == "commutator" and state["tracial"], "an identity does not hold in its state")
    return _add(algebra.product(left, right), algebra.product(right, left), -1)


class ExactAlgebra:
    """Products of words. Each step is an identity, so whatever comes out equals what went in."""

    def __init__(self) -> None:
        self.symbols: dict[str, Terms] = {"1": {(): 1}, "i": {(0,): 1}}
        self.adjoints, self.norms, self.parties = [0], list[Exact | None]([1]), list[str | None]([None])
        self.modes = list[int | None]([None])  # of fermions
        self.powers: dict[int, dict[int, int]] = {}  # of a unitary: the letters that are its powers, and the exponents
        self.rules: dict[Word, Terms] = {(0, 0): {(): -1}}
        self.swaps: list[list[int]] = []  # a b = swaps[a][b] b a, unless that is 0
        self._appended = functools.lru_cache(2**19)(self._append)

    @classmethod
    def of(cls, problem: dict[str, Any], proof: dict[str, Any]) -> "ExactAlgebra":
        algebra = cls()
        for number, entry in enumerate(problem["operators"]):
            algebra._declare(entry, in_differences=number in proof["differences"])
        letters = list(zip(algebra.parties, algebra.modes, strict=True))
        algebra.swaps = [[_built_in_swap(*left, *right) for right in letters] for left in letters]
        for relation in (algebra.read(problem["zero"][number]) for number in proof["rules"]):
            algebra._adopt(relation)
            algebra._adopt(algebra.adjoint(relation))
        return algebra

    def read(self, polynomial: dict[str, str]) -> Terms:
        """From {"A0 B1": "1/2", ...}."""
        total: Terms = defaultdict(int)
        for word, coefficient in polynomial.items():
            factors = [self.symbols[name] for name in word.split()]
            _add(total, functools.reduce(self.product, factors, {(): 1}), rational(coefficient))
        return total

    def product(self, left: Terms, right: Terms) -> Terms:
        """In normal form, if the left factor is."""
        total: Terms = defaultdict(int)
        for word, coefficient in right.items():
            terms = left
            for letter in word:
                earlier, terms = terms, defaultdict(int)
                for start, weight in earlier.items():
                    _add(terms, self._appended(start, letter), weight)
            _add(total, terms, coefficient)
        return total

    def adjoint(self, terms: Terms) -> Terms:
        reverse = {
            tuple(self.adjoints[letter] for letter in reversed(word)): (-1) ** word.count(0) * coefficient
            for word, coefficient in terms.items()
        }
        return self.product({(): 1}, reverse)

    def real_part(self, terms: Terms) -> Terms:
        """(p + p^dagger) / 2, without zeros."""
        return _scaled(_add(self.adjoint(terms), terms, 1), Fraction(1, 2))

    def norm(self, word: Word) -> Exact:
        return math.prod(self._norm_of(letter) for letter in word)

    def least_value(self, terms: Terms) -> Exact:
        """A lower bound on the real part of the mean, in any normalised state."""
        rest = self.real_part(terms)
        constant = rest.pop((), 0)
        return constant - sum(abs(Fraction(coefficient)) * self.norm(word) for word, coefficient in rest.items())

    def _norm_of(self, letter: int) -> Exact:
        if (norm := self.norms[letter]) is None or norm < 0:
            raise ValueError("the remainder has an operator without a norm")
        return norm

    def _append(self, word: Word, letter: int) -> Terms:
        """The letter moves left as far as it swaps. Unless it then meets a rule, it takes its alphabetical place."""
        swaps, stop = self.swaps[letter], len(word)
        while stop and swaps[word[stop - 1]]:
            stop -= 1
        for place in reversed(range(stop)):
            if (rule := self.rules.get((word[place], letter))) is not None:
                between, after = word[place + 1 : stop], word[stop:]
                signs = [*(self.swaps[word[place]][each] for each in between), *(swaps[each] for each in after)]
                if sign := math.prod(signs):
                    return self.product({word[:place]: sign}, {between + new + after: c for new, c in rule.items()})
        place = next((k for k in range(stop, len(word)) if word[k] > letter), len(word))
        return {(*word[:place], letter, *word[place:]): math.prod(swaps[each] for each in word[place:])}

    def _adopt(self, relation: Terms) -> None:
        """If the last word of a relation p = 0 is a pair of letters, that pair is from now on replaced by the rest."""
        terms = _scaled(self.product({(): 1}, relation), 1)
        last = max((tuple(filter(None, word)) for word in terms), key=lambda word: (len(word), word), default=())
        if len(last) != 2:
            return
        conjugate = {(): terms.get(last, 0), (0,): -terms.get((0, *last), 0)}  # makes the pair's coefficient real
        terms = _scaled(self.product(conjugate, terms), 1)
        (a, b), lead = last, terms.pop(last)
        rest = _scaled(terms, -1 / Fraction(lead))
        if rest in ({(b, a): 1}, {(b, a): -1}):
            powers = itertools.product(self.powers.get(a, {a: 1}).items(), self.powers.get(b, {b: 1}).items())
            for (left, j), (right, k) in powers:
                if left != right:
                    self.swaps[left][right] = self.swaps[right][left] = int(rest[b, a]) ** (j * k % 2)
        else:
            self.rules[a, b] = rest
            if sign := self.swaps[a][b]:
                self.rules[b, a], self.swaps[a][b], self.swaps[b][a] = _scaled(rest, sign), 0, 0
        self._appended.cache_clear()

    def _declare(self, entry: dict[str, Any], *, in_differences: bool) -> None:
        """Add the letters of one entry of `operators`."""
        kind, names, first = entry["kind"], entry["names"], len(self.adjoints)
        letters = range(first, first + len(names))
        _require(isinstance(entry["party"], str), "a party is named by a string")
        adjoints, rules = _KINDS[kind](letters)
        norm = (None if entry["norm"] is None else rational(entry["norm"])) if kind == "operator" else 1
        self.adjoints += adjoints
        self.norms += [norm] * len(letters)
        self.parties += [entry["party"]] * len(letters)
        self.modes += [first if kind == "fermion" else None] * len(letters)
        meanings: list[tuple[str, Terms]] = [
            (name, {(letter,): 1}) for name, letter in zip(names, letters, strict=True)
        ]
        if in_differences:
            _require(kind == "projectors", "only projectors have differences")
            projectors, rules = _differences(letters)
            meanings = [*((f"Z[{name}]", terms) for name, terms in meanings), *zip(names, projectors, strict=True)]
        for name, terms in meanings:
            _require(name not in self.symbols, f"the name {name!r} is used twice")
            self.symbols[name] = dict(terms)
        self.rules |= rules
        for letter in letters if kind in ("unitary", "root of unity") else ():
            self.powers[letter] = self._powers_of(letter)

    def _powers_of(self, unitary: int) -> dict[int, int]:
        powers: dict[int, int] = {self.adjoints[unitary]: -1}
        word: Word = (unitary,)
        for exponent in itertools.count(1):
            powers[word[0]] = exponent
            if not (word := next(iter(self.rules.get((word[0], unitary), ())), ())):
                break
        return powers


# Each kind of operator gives the adjoints of its letters, and the products of pairs.
Relations = tuple[Iterable[int], dict[Word, Terms]]


def _operator(letters: range) -> Relations:
    """One Hermitian letter, or a letter and its adjoint."""
    _require(len(letters) in (1, 2), "an operator has one name or two")
    return reversed(letters), {}


def _projectors(letters: range) -> Relations:
    """Mutually orthogonal ones."""
    return letters, {(a, b): {(a,): 1} if a == b else {} for a in letters for b in letters}


def _unitary(letters: range) -> Relations:
    u, inverse = letters
    return (inverse, u), {(u, inverse): {(): 1}, (inverse, u): {(): 1}}


def _root_of_unity(letters: range) -> Relations:
    """The powers U, ..., U^(d-1) of a unitary with U^d = 1. For d = 2 that is an observable."""
    powers: list[Word] = [(), *((letter,) for letter in letters)]
    pairs = itertools.product(range(1, len(powers)), repeat=2)
    return reversed(letters), {powers[j] + powers[k]: {powers[(j + k) % len(powers)]: 1} for j, k in pairs}


def _pauli(letters: range) -> Relations:
    (a, b, c), rules = letters, dict[Word, Terms]()
    for x, y, z in (a, b, c), (b, c, a), (c, a, b):
        rules |= {(x, x): {(): 1}, (x, y): {(0, z): 1}, (y, x): {(0, z): -1}}
    return letters, rules


def _fermion(letters: range) -> Relations:
    creator, c = letters
    return (c, creator), {(c, c): {}, (creator, creator): {}, (c, creator): {(): 1, (creator, c): -1}}


def _matrix(letters: range) -> Relations:
    """The units |i><j| in row-major order. The last is 1 less the others on the diagonal, and has no letter."""
    side = math.isqrt(len(letters) + 1)
    units = dict(zip(itertools.product(range(side), repeat=2), [*letters, None], strict=True))
    meaning: dict[Any, Terms] = {place: {(letter,): 1} for place, letter in units.items() if letter}
    places = list(meaning)
    meaning[side - 1, side - 1] = _one_less(letters[side * k + k] for k in range(side - 1))
    rules: dict[Word, Terms] = {
        (letters[i * side + j], letters[k * side + m]): meaning[i, m] if j == k else {}
        for (i, j), (k, m) in itertools.product(places, repeat=2)
    }
    return [letters[j * side + i] for i, j in places], rules


_KINDS = {
    "operator": _operator,
    "projectors": _projectors,
    "unitary": _unitary,
    "root of unity": _root_of_unity,
    "pauli": _pauli,
    "fermion": _fermion,
    "matrix": _matrix,
}


def _differences(letters: range) -> tuple[list[Terms], dict[Word, Terms]]:
    """The projectors in the letters Z_a = E_a - E_last, and the products Z_a Z_b = [a = b] E_a + E_last.

    Here E_last is 1 less all the others. A remainder is far shorter in these letters than in projectors.
    """
    last = _scaled(_one_less(letters), Fraction(1, len(letters) + 1))
    projectors = {a: _scaled(_add(defaultdict(int, last), {(a,): 1}, 1), 1) for a in letters}
    squares = {a: _scaled(_add(defaultdict(int, last), projectors[a], 1), 1) for a in letters}
    return list(projectors.values()), {(a, b): squares[a] if a == b else last for a in letters for b in letters}


def _one_less(letters: Iterable[int]) -> Terms:
    return dict([((), 1), *(((letter,), -1) for letter in letters)])


def _built_in_swap(party: str | None, mode: int | None, other_party: str | None, other_mode: int | None) -> int:
    """Fermions of different modes anticommute. Other operators commute if their parties differ."""
    if mode is not None and other_mode is not None:
        return -1 if mode != other_mode else 0
    return int(party != other_party)


def _add(total: Terms, terms: Terms, factor: Exact) -> Terms:
    """In place, to a `defaultdict`."""
    for word, coefficient in terms.items():
        total[word] += factor * coefficient
    return total


def _scaled(terms: Terms, factor: Exact) -> Terms:
    return {word: _simplest(factor * coefficient) for word, coefficient in terms.items() if coefficient}


def _simplest(number: Exact) -> Exact:
    """Integers are far quicker than fractions."""
    return number.numerator if number.denominator == 1 else number


def _sign(problem: dict[str, Any]) -> int:
    return {"minimize": 1, "maximize": -1}[problem["sense"]]


def rational(text: Any) -> Exact:
    _require(isinstance(text, str), f'{text!r} is no string such as "-3/4"')
    numerator, _, denominator = text.partition("/")
    return _simplest(Fraction(int(numerator), int(denominator or 1)))


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8") as file:
        bound = verify(certificate := json.load(file))
    claim = "minimum is at least" if _sign(certificate["problem"]) > 0 else "maximum is at most"
    print(f'Verified: for the "problem" in this file, the {claim} {bound}, which is about {float(bound)!r}.')
