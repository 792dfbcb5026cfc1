"""A sweep as words and rows, for the terminal and the report alike."""

import math
from collections.abc import Iterable
from typing import Any

from meanrev.measures.selection import NOBODY
from meanrev.panels.calendar import date_text
from meanrev.report import phrases
from meanrev.report.phrases import Numbers, Rows, number
from meanrev.sweep.heat_map import RUIN_MARK, value_text
from meanrev.sweep.result import SweepResult

RUINED = f"{RUIN_MARK} An account was ruined."
MEANINGS = (
    "Deflated Sharpe is the probability that the best setting beats the luckiest of so many tries. "
    "Overfitting is the probability that the best of half the bars is below the median in the "
    "other half: 50% is what luck gives."
)
_ALSO_SET = (
    *("commission_by_asset", "min_fee", "spread", "cash", "periods_per_year"),
    *("choose_after", "choose_every", "seed"),
)


def lead_of(summary: Numbers) -> Numbers:
    """The results at the commission."""
    results: list[Numbers] = summary["results"]
    return next(one for one in results if one["cost"] == summary["commission"])


def setting_text(values: Numbers | None, names: Iterable[str]) -> str:
    return ", ".join(f"{name}={value_text(values[name])}" for name in names) if values else "none"


def scope(summary: Numbers) -> str:
    count, costs = summary["combinations"], len(summary["results"])
    return (
        f"{count:,} combination{'s' * (count > 1)} of {', '.join(summary['grid'])}, at {costs:,} "
        f"cost{'s' * (costs > 1)} in {summary['cost_unit']}."
    )


def hindsight(summary: Numbers) -> str:
    walk = lead_of(summary)["walk_forward"]
    if summary["walked_from"] is None:
        return "There are too few bars to walk forward, so every figure here is hindsight."
    if math.isnan(walk["sharpe"]):
        return "The walk traded too little for a Sharpe ratio, so the rest is hindsight."
    return f"The best setting in hindsight has {number(walk['hindsight_sharpe'])} on the same bars."


def walk_heading(summary: Numbers) -> str:
    return (
        f"Walk-forward from {summary['walked_from']}: every {summary['choose_every']:,} bars, take "
        "the best net Sharpe so far, and pay for the switch."
    )


def walk_rows(summary: Numbers) -> Rows:
    rows = [
        [
            f"{one['cost']:g}",
            phrases.sharpe_cell(walk := one["walk_forward"]),
            phrases.sharpe_range(walk),
            number(walk["hindsight_sharpe"]),
            number(walk["total_return"], ",.1%"),
            number(walk["max_drawdown"], ".1%"),
            str(walk["switches"]),
        ]
        for one in summary["results"]
    ]
    return [["Cost", "Sharpe", "95%", "Hindsight", "Return", "Drawdown", "Switches"], *rows]


def trust_rows(summary: Numbers) -> Rows:
    rows = [
        [
            f"{one['cost']:g}",
            deflated(one),
            number(one["overfitting"]["probability"], ".0%"),
            number(one["overfitting"]["probability_of_loss"], ".0%"),
        ]
        for one in summary["results"]
    ]
    return [["Cost", "Deflated Sharpe", "Overfitting", "Loss in the other half"], *rows]


def deflated(result: Numbers) -> str:
    return number(result["best"]["deflated_sharpe"] if result["best"] else math.nan, ".3f")


def best_heading(summary: Numbers) -> str:
    return f"The best setting at each cost, in hindsight, from {summary['compared_from']}"


def best_rows(summary: Numbers) -> Rows:
    names, rows = list(summary["grid"]), []
    for one in summary["results"]:
        cells = ["n/a"] * (len(names) + 1)
        if best := one["best"]:
            cells = [*(value_text(best[name]) for name in names), number(best["common_sharpe"])]
        rows.append([f"{one['cost']:g}", *cells])
    return [["Cost", *names, "Sharpe"], *rows]


def switch_rows(sweep: SweepResult) -> Rows:
    labels = sweep.table.drop_duplicates("combination").to_dict("records")
    choices = sweep.choices[sweep.choices["switched"] & (sweep.choices["cost"] == sweep.commission)]
    records: list[Any] = choices.to_dict("records")
    rows = [
        [
            date_text(row["date"]),
            setting_text(
                None if row["combination"] == NOBODY else labels[row["combination"]],
                sweep.grid,
            ),
            number(row["past_sharpe"]),
            f"{row['switch_cost']:.3%}",
        ]
        for row in records
    ]
    return [["Date", "To", "Its Sharpe so far", "Paid, of wealth"], *rows]


def failure_rows(sweep: SweepResult) -> Rows:
    """Each thing that went wrong, with the settings that all the rows which it struck share."""
    table, rows = sweep.table, []
    some = (
        table["failed_refits"].astype(str)
        + " of "
        + table["refits"].astype(str)
        + " refits failed."
    )
    table = table.assign(reason=table["reason"].where(table["reason"] != "", some))
    troubled = table[(table["status"] != "ok") | (table["failed_refits"] > 0)]
    for _, group in troubled.groupby(["status", "reason"]):
        first: Any = group.iloc[0].to_dict()
        axes = [*sweep.grid, "cost"]
        shared = [name for name in axes if group[name].nunique(dropna=False) == 1]
        where = setting_text(first, shared) or "several"
        rows.append([first["status"], f"{len(group):,}", where, first["reason"]])
    return [["Status", "Rows", "Where", "Reason"], *rows]


def setting_rows(summary: Numbers) -> Rows:
    shown = {name: ", ".join(map(value_text, values)) for name, values in summary["grid"].items()}
    shown |= summary["settings"] | {x: summary[x] for x in _ALSO_SET if summary.get(x, {}) != {}}
    return [["Setting", "Value"], *([name, value_text(x)] for name, x in shown.items())]
