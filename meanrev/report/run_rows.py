"""A backtest's or a study's ladder, profit, fits and settings, as rows of text."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from meanrev.drawing.curves import rung_label
from meanrev.options.greeks import POINT
from meanrev.panels.calendar import date_text
from meanrev.report import listed_rows, phrases
from meanrev.report.phrases import (
    Numbers,
    Rows,
    break_even_range,
    number,
    sharpe_cell,
    sharpe_range,
)
from meanrev.results.comparison import Backtests
from meanrev.study.result import StudyResult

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
_GREEKS = {
    "vega": "Vega, for a point",
    "theta": "Theta, for a day",
    "delta": "Delta",
    "gamma": "Gamma, for 1%",
}
_SERIES_COLUMNS = {
    "profit": "Profit",
    "gain": "Price gain",
    "carry": "Carry",
    "fees": "Fees",
    "interest": "Interest",
}
_LISTED_COLUMNS = {
    "profit": "Profit",
    "volatility": "Volatility",
    "gamma_theta": "Gamma and theta",
    "fees": "Fees",
}


def as_run(results: list[Numbers]) -> str:
    """Whose equity is drawn, which need not be that of the trades that the verdict judges."""
    text = "The account as it was run, with whatever costs it was given."
    if any(not one["settings"].get("delay") and one["execution"] == "close" for one in results):
        text += (
            " With no delay it fills at the signal's own close, which nobody can do, and so it may "
            "look better than the verdict."
        )
    return text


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
    listed = listed_rows.holds_contracts(result)
    for rung in result["ladder"]:
        if listed and rung["needs"] and rung is not result["ladder"][-1]:
            continue  # the straddles have what the series' carry and spreads stand in for
        label = rung_label(rung["rung"], rung["assumption"], listed)
        cells = [cell(rung) for _, cell in columns]
        label = f"and {label}" if label.startswith("with ") else label[0].upper() + label[1:]
        if rung["needs"]:
            label, cells = f"{label} (needs {rung['needs']})", [""] * len(cells)
        rows.append([label, *cells])
    return rows


def ladder_heading(result: Numbers) -> str:
    points = result["commission"] * result["points_per_unit"]
    also = "" if math.isnan(points) else f" ({points:.3g} volatility points)"
    unit = " bp" if result["cost_unit"].startswith("basis") else ""
    unit += " a listed contract" * listed_rows.is_per_option(result)
    return f"{result['criterion']}, at a commission of {result['commission']:g}{unit}{also}"


def ladder_notes(result: Numbers) -> list[str]:
    return [
        *[listed_rows.SERIES] * listed_rows.holds_contracts(result),
        *listed_rows.unit_notes(result),
        *[BANDED] * bool(result["settings"]["band"]),
    ]


def capacity_lines(results: list[Numbers]) -> list[str]:
    """One for each backtest that has volume."""
    return [
        f"{label}: " * (len(results) > 1) + one["capacity_note"]
        for label, one in zip(phrases.labels(results), results, strict=True)
        if one.get("capacity_note")
    ]


def capacity_rows(capacity: pd.DataFrame) -> Rows:
    points: list[Any] = capacity.reset_index().to_dict("records")
    rows = [
        [
            f"{point['size']:,.0f}" + " (this run)" * (point["size"] == capacity.attrs["own_size"]),
            number(point["sharpe"]),
            sharpe_range(point),
            number(point["participation"], ",.2%"),
        ]
        for point in points
    ]
    return [["Starting size", "Sharpe with impact", "95% interval", "Largest trade"], *rows]


def asset_rows(attribution: pd.DataFrame) -> Rows:
    """The assets that made or lost most, then the rest together and the total."""
    columns = _LISTED_COLUMNS if "volatility" in attribution else _SERIES_COLUMNS
    columns = {
        name: x for name, x in columns.items() if name == "profit" or attribution[name].any()
    }
    money = attribution[list(columns)]
    money = money.iloc[(-money["profit"].abs()).argsort()]
    traded = money[money.any(axis=1)]
    parts = list(traded.iloc[:_MOST_ASSETS].sort_values("profit", ascending=False).iterrows())
    if len(rest := traded.iloc[_MOST_ASSETS:]):
        parts.append((f"{len(rest)} more", rest.sum()))
    parts.append(("All", money.sum()))
    rows = [[str(name), *(f"{round(x):,}" for x in amounts)] for name, amounts in parts]
    return [["Asset", *columns.values()], *rows]


def year_rows(yearly: pd.DataFrame) -> Rows:
    rows = [
        [str(year), f"{bars:,.0f}", number(gain, ",.1%"), number(sharpe), number(fall, ".1%")]
        for year, (bars, gain, sharpe, fall) in yearly.iterrows()
    ]
    return [["Year", "Bars", "Return", "Sharpe", "Drawdown"], *rows]


def greek_rows(greeks: pd.DataFrame) -> Rows:
    """The largest keeps its sign. The last bar is left out, since no hedge is traded on it."""
    rows = []
    for name, words in _GREEKS.items():
        own = greeks[name].iloc[: max(len(greeks) - 1, 1)]
        amounts = own.mean(), own.abs().mean(), own.iloc[own.abs().argmax()]
        rows.append([words, *(f"{x:z,.0f}" for x in amounts)])
    return [["Greek", "Mean", "Mean size", "Largest"], *rows]


def failure_rows(backtests: Backtests) -> Rows:
    rows = [
        [date_text(row["date"]), label, row["status"], row["reason"]]
        for label, result in backtests._as_shown.items()
        for row in result.refits[result.refits["reason"] != ""].to_dict("records")
    ]
    return [["Date", "Criterion", "Status", "Reason"], *rows]


def study_failure_rows(study: StudyResult) -> Rows:
    failed = study.baskets[study.baskets["status"] == "failed"]
    groups = failed.groupby(["date", "criterion"])["reason"].agg(["size", "first"]).reset_index()
    rows = [
        [date_text(row["date"]), row["criterion"], str(row["size"]), row["first"]]
        for row in groups.to_dict("records")
    ]
    return [["Date", "Criterion", "Baskets", "First reason"], *rows]


def stale_close_rows(backtests: Backtests) -> Rows:
    rows = [
        [
            date_text(row["date"]),
            label,
            row["asset"],
            f"{row['contracts'] * (POINT if result.settings.get('contracts') else 1):,.1f}",
            f"{row['price']:g}",
        ]
        for label, result in backtests._as_shown.items()
        for row in result.stale_closes.to_dict("records")
    ]
    size = "Vega a point" if any(x.settings.get("contracts") for x in backtests) else "Contracts"
    return [["Date", "Criterion", "Asset", size, "Last price"], *rows]


def frontier_rows(study: StudyResult) -> Rows:
    step = phrases.slope_step(study.curves["cost"].iloc[-1])
    records: list[Any] = study.frontier.to_dict("records")
    rows = [
        [
            row["criterion"],
            *(number(row[name], "g") for name in ("min_variance", "sparsity")),
            *(number(x) for x in (row["intercept"], row["slope"] * step)),
            phrases.break_even(row),
        ]
        for row in (phrases.leading(one) for one in records)
    ]
    header = ["Criterion", "Floor", "Sparsity", "Intercept", f"Slope per {step:g}", "Break-even"]
    return [header, *rows]


def setting_rows(summary: Mapping[str, Any]) -> Rows:
    first = summary["results"][0]
    shown = dict(summary["settings"])
    extras = (
        "periods_per_year",
        "commission",
        "commission_by_asset",
        "min_fee",
        "spread",
        "cash",
        "seed",
    )
    shown |= {name: first[name] for name in extras if first.get(name, {}) != {}}
    rows = [
        [name, ", ".join(map(str, x)) if isinstance(x, list | tuple) else str(x)]
        for name, x in shown.items()
    ]
    return [["Setting", "Value"], *rows]
