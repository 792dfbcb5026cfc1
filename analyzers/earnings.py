"""The ladder, and where the profit came from, in words and rows."""

import math
from collections.abc import Callable

import pandas as pd

from meanrev.analyzers.phrases import (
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
TRY_THE_PRESET = (
    "Try --preset robust: a basket for every asset, traded a bar late through the noise."
)
BANDED = (
    "The band widens with cost, so near its break-even cost the strategy hardly trades. "
    "'Same trades' is the cost that the trades made at your commission could bear."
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
    bearable = "break_even_same_trades" if result["settings"]["band"] else "break_even"
    if result["settings"]["band"]:
        columns.append(("Same trades", lambda rung: number(rung[bearable], ".3g")))
    if not math.isnan(points):
        columns.append(("In points", lambda rung: number(rung[bearable] * points)))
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


def verdict(result: Numbers) -> str:
    """One sentence, from the lowest rung that has its data."""
    known = [rung for rung in result["ladder"] if not rung["needs"]]
    lowest = known[-1]
    how = [rung["assumption"] for rung in (known[-1:] if lowest["rung"] == "broker" else known[1:])]
    traded = f"Traded {', '.join(how[:-1])}{' and ' * (len(how) > 1)}{how[-1]}"
    lacking = [rung["rung"] for rung in result["ladder"] if rung["needs"]]
    before = f", before {' and '.join(lacking)}" if lacking and lowest["rung"] != "broker" else ""
    if math.isnan(lowest["sharpe"]):
        return f"{traded}, this strategy never held a position."
    if lowest["ruined"]:
        return f"{traded}, the account is ruined."
    if lowest["sharpe"] <= 0:
        outcome = "loses money"
    else:
        outcome = "pays" if lowest["sharpe_low"] > 0 else "shows no edge beyond luck"
    if result["settings"]["band"] and lowest["break_even_same_trades"] > 0:
        costs = f"those trades break even at a commission of {lowest['break_even_same_trades']:.3g}"
    elif lowest["break_even"] == 0:
        costs = "it would lose even with no commission"
    elif math.isinf(lowest["break_even"]):
        costs = "no commission that was tried makes it lose"
    else:
        costs = f"it breaks even at a commission of {lowest['break_even']:.3g}"
    sharpe = f"Sharpe {lowest['sharpe']:.2f} ({sharpe_range(lowest)})"
    return f"{traded}, this strategy {outcome}{before}: {sharpe}, and {costs}."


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
