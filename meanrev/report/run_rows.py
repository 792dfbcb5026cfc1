"""The ladder, and where the profit came from, in words and rows."""

import math
from collections.abc import Callable

import pandas as pd

from meanrev.report.phrases import (
    Numbers,
    Rows,
    break_even_range,
    number,
    sharpe_cell,
    sharpe_range,
)

YARDSTICKS = (
    "For scale, one way and in points: the paper's costs are 0.03 to 0.17, a fee of $0.65 on a "
    "30-day at-the-money option on a $100 share is 0.06, and single-stock option spreads are of "
    "the order of 1."
)
BANDED = (
    "The band widens with cost, so the break-even cost is what the trades made at your commission "
    "could bear."
)
_MOST_ASSETS = 10


def ladder_rows(result: Numbers) -> Rows:
    """With a header row. Where the data is volatility, break-even costs are in its points too."""
    points = result["points_per_unit"]
    columns: list[tuple[str, Callable[[Numbers], str]]] = [
        ("Sharpe", sharpe_cell),
        ("95% interval", sharpe_range),
        ("Break-even", lambda rung: number(rung["break_even"], ".3g")),
        ("95% interval", break_even_range),
    ]
    if not math.isnan(points):
        columns.append(("In points", lambda rung: number(rung["break_even"] * points)))
    rows = [["", *(name for name, _ in columns)]]
    for rung in result["ladder"]:
        label, cells = rung["assumption"], [cell(rung) for _, cell in columns]
        label = (
            f"and {label}" if rung["rung"] in ("carry", "spreads") else label[0].upper() + label[1:]
        )
        if rung["needs"]:
            label, cells = f"{label} (needs {rung['needs']})", [""] * len(cells)
        rows.append([label, *cells])
    return rows


def ladder_heading(result: Numbers) -> str:
    points = result["commission"] * result["points_per_unit"]
    also = "" if math.isnan(points) else f" ({points:.3g} volatility points)"
    unit = " bp" if result["cost_unit"].startswith("basis") else ""
    return f"{result['criterion']}, at a commission of {result['commission']:g}{unit}{also}"


def asset_rows(attribution: pd.DataFrame) -> Rows:
    """The assets that made or lost most, then the rest together and the total."""
    money = attribution[["profit", "gain", "carry", "fees", "interest"]]
    money = money.iloc[(-money["profit"].abs()).argsort()]
    traded = money[money.any(axis=1)]
    parts = list(traded.iloc[:_MOST_ASSETS].sort_values("profit", ascending=False).iterrows())
    if len(rest := traded.iloc[_MOST_ASSETS:]):
        parts.append((f"{len(rest)} more", rest.sum()))
    parts.append(("All", money.sum()))
    rows = [[str(name), *(f"{round(x):,}" for x in amounts)] for name, amounts in parts]
    return [["Asset", "Profit", "Price gain", "Carry", "Fees", "Interest"], *rows]


def year_rows(yearly: pd.DataFrame) -> Rows:
    rows = [
        [str(year), f"{bars:,.0f}", number(gain, ",.1%"), number(sharpe), number(fall, ".1%")]
        for year, (bars, gain, sharpe, fall) in yearly.iterrows()
    ]
    return [["Year", "Bars", "Return", "Sharpe", "Drawdown"], *rows]
