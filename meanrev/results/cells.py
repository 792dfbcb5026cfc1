"""A summary's numbers as text, for `print`, the terminal and the report alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

Numbers = Mapping[str, Any]
Rows = list[list[str]]

EXTRAPOLATED = "* Estimated: the curve does not cross zero within these costs."


def number(value: float, form: str = ".2f") -> str:
    if math.isnan(value):
        return "n/a"
    return "never" if math.isinf(value) else format(value, form)


def leading(numbers: Numbers) -> Numbers:
    """The numbers to lead with, under their plain names: for a study, the pooled ones."""
    pooled = {k.removeprefix("pooled_"): x for k, x in numbers.items() if k.startswith("pooled_")}
    return {**numbers, **pooled}


def ruin_mark(numbers: Numbers) -> str:
    """A backtest's account is ruined or not; a study counts its ruined episodes."""
    ruined = numbers.get("ruined", False)
    return "ruined" if ruined is True else f"{ruined} ruined" if ruined else ""


def sharpe_cell(numbers: Numbers) -> str:
    mark = ruin_mark(numbers)
    return number(numbers["sharpe"]) + f" ({mark})" * bool(mark)


def sharpe_range(numbers: Numbers) -> str:
    return _range(numbers["sharpe_low"], numbers["sharpe_high"], ".2f")


def break_even_range(numbers: Numbers) -> str:
    return _range(numbers["break_even_low"], numbers["break_even_high"], ".2g")


def break_even(numbers: Numbers) -> str:
    marked = numbers["break_even_extrapolated"] and math.isfinite(numbers["break_even"])
    return number(numbers["break_even"], ".3g") + "*" * marked


def _range(low: float, high: float, form: str) -> str:
    return "n/a" if math.isnan(low) else f"{number(low, form)} to {number(high, form)}"


def data_line(summary: Numbers) -> str:
    data = summary["data"]
    origin = "Simulated data" if data["simulated"] else "Data"
    shape = f"{data['assets']} assets, {data['bars']:,} bars"
    return f"{origin}: {shape}, {data['first']} to {data['last']}."


def adds_basis_points(curve: Sequence[Numbers]) -> bool:
    """Whether the costs in basis points of traded value say more than the costs themselves."""
    return any(abs(x.get("cost_bp", math.nan) - x["cost"]) >= 0.5 for x in curve)
