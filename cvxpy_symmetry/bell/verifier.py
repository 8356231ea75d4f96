"""The check of a certificate, in integer arithmetic. It needs only the standard library: `python verifier.py FILE`.

A measurement with projectors E_0, ..., E_(d-1) has the letters Z_a = E_a - E_(d-1) for a < d - 1, each of norm 1.
For the Bell operator B and any sum of squares S, write B + S = sum_w r_w w over reduced words w. In every state,
<B> <= <B + S> <= r_1 + sum over w != 1 of |r_w|, and that is the bound.
"""

import functools
import itertools
import json
import math
import operator
import sys
from collections import defaultdict
from fractions import Fraction
from typing import Any

FORMAT, VERSION = "cvxpy-symmetry Bell certificate", 1

Word = tuple[tuple[int, int], ...]  # one party's letters (setting, a)
Terms = list[tuple[Word, int]]


def verify(document: Any) -> Fraction:
    """The bound that a certificate states.

    Raises:
        ValueError: If the certificate does not prove exactly that bound.
    """
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(
            "This is no Bell certificate of cvxpy-symmetry. One from nc has its own verifier, nc/verifier.py."
        )
    if document.get("version") != VERSION:
        raise ValueError(f"The certificate has version {document.get('version')!r}, and only {VERSION} can be read.")
    try:
        stated, proved = _rational(document["bound"]), proved_bound(document)
    except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
        cause = f"it lacks the field {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"The certificate is malformed: {cause}.") from None
    if stated != proved:
        side = "above" if proved > stated else "below"
        raise ValueError(f"The certificate has been changed: what it proves is {side} the bound that it states.")
    return stated


def proved_bound(document: dict[str, Any]) -> Fraction:
    """The bound that follows from the other fields."""
    outcomes = [[_integer(d, 1) for d in sizes] for sizes in document["outcomes"]]
    table = [_rational(entry) for entry in document["collins_gisin"]]
    if len(table) != math.prod(1 + sum(sizes) - len(sizes) for sizes in outcomes):
        raise ValueError("collins_gisin does not have the size that the outcomes give it")
    words = [_word(letters, outcomes) for letters in document["words"]]
    factor = [[_integer(entry) for entry in row] for row in document["factor"]]
    if len(factor) != len(words):
        raise ValueError("factor needs one row for each word")

    # Each party's coefficients are integers once multiplied by its unit.
    depth = max([1, *(len(part) for word in words for part in word)])
    units = [math.lcm(*sizes) ** depth for sizes in outcomes]
    products = [functools.cache(functools.partial(_product, *each)) for each in zip(outcomes, units, strict=True)]
    scale, common = _integer(document["denominator"], 1) ** 2, math.lcm(*(entry.denominator for entry in table))

    total: dict[tuple[Word, ...], int] = defaultdict(int)

    def add(coefficient: int, parties: Any) -> None:
        for terms in itertools.product(*parties) if coefficient else ():
            word, weights = zip(*terms, strict=True)
            total[word] += coefficient * math.prod(weights)

    for entry, parties in zip(table, itertools.product(*map(_projectors, outcomes, units)), strict=True):
        add(entry.numerator * (common // entry.denominator) * scale, parties)
    for i, j in itertools.combinations_with_replacement(range(len(words)), 2):
        gram = common * sum(map(operator.mul, factor[i], factor[j]))  # a short row ends in zeros
        for u, v in {(i, j), (j, i)}:
            add(gram, map(operator.call, products, words[u], words[v]))
    constant = total.pop(((),) * len(outcomes), 0)
    return Fraction(constant + sum(map(abs, total.values())), common * scale * math.prod(units))


def _product(sizes: list[int], unit: int, u: Word, v: Word) -> Terms:
    """unit u^dagger v. Z_a Z_b = [a = b] E_a + E_last, with E_last = (1 - sum_c Z_c) / d and E_a = Z_a + E_last."""
    if not u or not v or u[0][0] != v[0][0]:
        return [(u[::-1] + v, unit)]
    (x, a), (_, b) = u[0], v[0]
    weight = unit // sizes[x] * (1 + (a == b))
    letters = [((*u[:0:-1], (x, c), *v[1:]), unit * (a == b == c) - weight) for c in range(sizes[x] - 1)]
    return [term for term in letters if term[1]] + _product(sizes, weight, u[1:], v[1:])


def _projectors(sizes: list[int], unit: int) -> list[Terms]:
    """unit times the operators of one party's Collins-Gisin axis: the identity, then E_a = Z_a + E_last."""
    identity: Terms = [((), unit)]
    return [identity] + [
        [((), unit // d), *((((x, c),), unit * (a == c) - unit // d) for c in range(d - 1))]
        for x, d in enumerate(sizes)
        for a in range(d - 1)
    ]


def _word(letters: Any, outcomes: list[list[int]]) -> tuple[Word, ...]:
    parts: list[list[tuple[int, int]]] = [[] for _ in outcomes]
    for party, x, a in letters:
        if _integer(party, 0) >= len(outcomes) or _integer(x, 0) >= len(outcomes[party]):
            raise ValueError(f"the letter {[party, x, a]} is of no measurement")
        if _integer(a, 0) >= outcomes[party][x] - 1 or (parts[party] and parts[party][-1][0] == x):
            raise ValueError(f"{letters} is no reduced word")
        parts[party].append((x, a))
    return tuple(map(tuple, parts))


def _integer(value: Any, least: float = -math.inf) -> int:
    if type(value) is not int or value < least:
        raise ValueError(f"{value!r} is no integer in the range of its field")
    return value


def _rational(text: Any) -> Fraction:
    if not isinstance(text, str):
        raise ValueError(f'{text!r} is no string such as "-3/4"')
    numerator, _, denominator = text.partition("/")
    return Fraction(int(numerator), int(denominator or 1))


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8") as file:
        bound = verify(json.load(file))
    print(f"Verified: the quantum value is at most {bound}, which is about {float(bound)!r}.")
