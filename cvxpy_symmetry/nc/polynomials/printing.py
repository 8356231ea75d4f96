"""Polynomials as text and as LaTeX."""

from collections.abc import Callable
from fractions import Fraction
from itertools import groupby

from cvxpy_symmetry.nc.polynomials.letters import Number, Symbol, Terms, Word

_MOST_TERMS = 200


def as_text(terms: Terms) -> str:
    """As "1 - 2 A(0|1) B0 + Z0† Z0"."""
    return _sum(terms, symbol_text, lambda number: f"{number}" if isinstance(number, Fraction) else f"{number:.6g}")


def as_latex(terms: Terms) -> str:
    return _sum(terms, _symbol_latex, _number_latex)


def symbol_text(symbol: Symbol, repeats: int = 1) -> str:
    if not symbol.name:
        return "|{}><{}|_{}".format(*symbol.subscript.split(",", 2))
    if "|" in symbol.subscript:
        return f"{symbol.name}({symbol.subscript})"
    power = abs(symbol.power) * repeats
    separator = "_" if symbol.subscript and symbol.name[-1].isdigit() else ""
    dagger = "†" if symbol.power < 0 else ""
    exponent = f"^{power}" if power > 1 else ""
    return f"{symbol.name}{separator}{symbol.subscript}{dagger}{exponent}"


def _symbol_latex(symbol: Symbol, repeats: int) -> str:
    if not symbol.name:
        return r"|{}\rangle\langle {}|_{{\mathrm{{{}}}}}".format(*symbol.subscript.split(",", 2))
    name = symbol.name if len(symbol.name) == 1 else r"\mathrm{{{}}}".format(symbol.name.replace("_", r"\_"))
    power = abs(symbol.power) * repeats
    superscript = r"\dagger " if symbol.power < 0 else ""
    if power > 1:
        superscript += str(power)
    subscript = f"_{{{symbol.subscript}}}" if symbol.subscript else ""
    return name + subscript + (f"^{{{superscript.strip()}}}" if superscript else "")


def _number_latex(number: float | Fraction) -> str:
    if isinstance(number, Fraction) and number.denominator > 1:
        return rf"\frac{{{number.numerator}}}{{{number.denominator}}}"
    mantissa, _, exponent = f"{float(number):.6g}".partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa


def _sum(terms: Terms, symbol: Callable[[Symbol, int], str], real: Callable[[float | Fraction], str]) -> str:
    """The shortest words come first."""
    text = ""
    for word in sorted(terms, key=_shortest_first)[:_MOST_TERMS]:
        sign, coefficient = _coefficient(terms[word], real)
        letters = " ".join(symbol(letter.symbol, len(list(run))) for letter, run in groupby(word))
        term = letters if letters and coefficient == "1" else f"{coefficient} {letters}".strip()
        text += f" {sign} {term}" if text else sign.strip("+") + term
    if len(terms) > _MOST_TERMS:
        text += f" + ... ({len(terms):,} terms)"
    return text or "0"


def _shortest_first(word: Word) -> tuple[int, list[object]]:
    return len(word), [letter.order for letter in word]


def _coefficient(number: Number, real: Callable[[float | Fraction], str]) -> tuple[str, str]:
    """The sign, and the rest."""
    if not isinstance(number, complex):
        return ("-", real(-number)) if number < 0 else ("+", real(number))
    sign = "-" if number.imag < 0 else "+"
    imaginary = "i" if abs(number.imag) == 1 else f"{real(abs(number.imag))}i"
    return ("+", f"({real(number.real)} {sign} {imaginary})") if number.real else (sign, imaginary)
