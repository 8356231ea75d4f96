"""The quantum value of an inequality, between a strategy and upper bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from html import escape
from typing import Any

from cvxpy_symmetry import extras
from cvxpy_symmetry.bell.levels import Level
from cvxpy_symmetry.bell.strategies import Strategy

_DIGITS = 9  # significant, of the largest number


@dataclass(frozen=True, eq=False, repr=False)
class Bracket:
    """What `Inequality.bracket` has found. Print it for a table.

    Attributes:
        local_bound: The maximum on local behaviours.
        strategy: The best one that was found. Its value is a lower bound on the quantum value.
        levels: Those of the NPA hierarchy that were solved.
        upper_bounds: That of each level: a Fraction if it is certified, and otherwise the solver's value.
    """

    local_bound: float
    strategy: Strategy
    levels: Sequence[Level]
    upper_bounds: Sequence[Fraction | float]

    @property
    def upper_bound(self) -> Fraction | float:
        """The least of `upper_bounds`."""
        return min(self.upper_bounds)

    @property
    def gap(self) -> float:
        """From the strategy's value up to `upper_bound`. Unless that is certified, it may be a little below zero."""
        return float(self.upper_bound) - self.strategy.value

    def summary(self) -> dict[str, Any]:
        """The table as plain data."""
        levels = [
            {"level": _name(level), "upper bound": _float_above(bound), "gap": float(bound) - self.strategy.value}
            | ({"exact": str(bound)} if self._is_certified else {})
            for level, bound in zip(self.levels, self.upper_bounds, strict=True)
        ]
        return {
            "local bound": self.local_bound,
            "strategy": {"value": self.strategy.value, "dimensions": list(self.strategy.dimensions)},
            "levels": levels,
            "upper bound": _float_above(self.upper_bound),
            "certified": self._is_certified,
            "gap": self.gap,
        }

    def plot(self) -> Any:
        """A matplotlib figure of the bounds and of the gap, over the levels. It needs the extra `plot`."""
        pyplot, names = extras.require("matplotlib.pyplot", "Plotting"), list(map(_name, self.levels))
        figure, (values, gaps) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
        bounds, lower, places = list(map(float, self.upper_bounds)), self.strategy.value, range(len(names))
        values.plot(places, bounds, "o-", color="#0b6fb8", label=self._upper_name)
        values.axhline(lower, color="#c8590b", label=self._strategy_name)
        values.axhline(self.local_bound, color="0.45", linestyle="--", label="local bound")
        values.set(ylabel="value")
        values.legend(frameon=False)
        gaps.semilogy(places, [max(abs(bound - lower), math.ulp(bound)) for bound in bounds], "o-", color="#0b6fb8")
        gaps.set(ylabel="gap to the strategy")
        for axes in values, gaps:
            axes.set(xlabel="level", xticks=places, xticklabels=names, xlim=(-0.3, len(names) - 0.7))
            axes.spines[["top", "right"]].set_visible(False)
        return figure

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(len(row[column]) for row in rows) for column in range(3)]
        lines = (f"{name:<{widths[0]}}  {value:>{widths[1]}}  {gap:>{widths[2]}}".rstrip() for name, value, gap in rows)
        return "\n".join([*lines, self._verdict()])

    def _repr_html_(self) -> str:
        header, *rows = ([escape(cell) for cell in row] for row in self._rows())
        lines = [f"<tr>{''.join(f'<th>{cell}</th>' for cell in header)}</tr>"]
        lines += [f'<tr><td style="text-align: left">{a}</td><td>{b}</td><td>{c}</td></tr>' for a, b, c in rows]
        return f"<table>{''.join(lines)}</table><p>{escape(self._verdict())}</p>"

    @property
    def _is_certified(self) -> bool:
        return all(isinstance(bound, Fraction) for bound in self.upper_bounds)

    @property
    def _upper_name(self) -> str:
        return "certified upper bound" if self._is_certified else "upper bound"

    @property
    def _strategy_name(self) -> str:
        return f"best strategy, {' x '.join(map(str, self.strategy.dimensions))}"

    def _rows(self) -> list[tuple[str, str, str]]:
        lower = self.strategy.value
        rows = [("", "value", "gap"), ("local bound", self._text(self.local_bound, round), "")]
        rows.append((self._strategy_name, self._text(lower, round), ""))
        for level, bound in zip(self.levels, self.upper_bounds, strict=True):
            rows.append((f"{self._upper_name}, level {_name(level)}", self._upper_text(bound), f"{bound - lower:.1e}"))
        return rows

    def _verdict(self) -> str:
        lower, upper = self._text(self.strategy.value, round), self._upper_text(self.upper_bound)
        if self._is_certified:
            return f"The quantum value lies between {lower} and {upper}."
        return f"The quantum value lies between {lower} and about {upper}. That has the solver's error, on either side."

    def _upper_text(self, bound: Fraction | float) -> str:
        return self._text(bound, math.ceil if self._is_certified else round)

    def _text(self, number: Fraction | float, rounding: Any) -> str:
        """All numbers get the same decimal places."""
        largest = max(abs(self.local_bound), abs(self.strategy.value), abs(float(max(self.upper_bounds)))) or 1
        places = max(0, _DIGITS - 1 - math.floor(math.log10(largest)))
        return f"{rounding(Fraction(number) * 10**places) / 10**places:.{places}f}"


def _name(level: Level) -> str:
    return str(level) if not isinstance(level, list | tuple) else f"of {len(level)} words"


def _float_above(bound: Fraction | float) -> float:
    return float(bound) if float(bound) >= bound else math.nextafter(float(bound), math.inf)
