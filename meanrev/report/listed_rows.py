"""What is said of a run that held listed options, for the terminal and the report alike."""

import math
from collections.abc import Sequence

from meanrev.report.phrases import Numbers, Rows, labels

SERIES = (
    "The series cannot be held. Its rungs trade the same signals as if volatility were a price, "
    "with no roll and no hedge. A straddle's rung pays for both, and its break-even cost is the "
    "commission that it could bear on top of its other costs."
)
VALUE = (
    "A straddle's value is counted as its vega times its volatility, which is about its premium "
    "at the money. The hedge's shares are not counted."
)
SOURCE_HEADING = "The straddles' profit by source, at the run's own delay and commission"
TRADES = "Every fill is in trades.csv among the saved results, and in result.trades."
_EVERY_ROW = (
    "Every setting is held in hedged straddles. A cost is the commission alone, and any spreads "
    "and hedging costs are charged on top. For the fills, the profit by source and the model "
    "marks, run one setting as a backtest."
)
_PER_VEGA = (
    "Commissions here are not for each listed contract, but for the vega traded. To give them as a "
    "broker does, use unit='option' (--unit option)."
)
# Each one's words, and whether it adds to the profit or takes from it.
_SOURCES = {
    "volatility": ("Changes in volatility", 1),
    "gamma_theta": ("Gamma and theta", 1),
    "commissions": ("Commissions", -1),
    "spreads": ("Spreads", -1),
    "hedging": ("Hedging", -1),
}


def holds_contracts(summary: Numbers) -> bool:
    """Of a backtest's own summary, or of a sweep's."""
    return bool(summary["settings"].get("contracts"))


def is_per_option(summary: Numbers) -> bool:
    return "listed contract" in summary["cost_unit"]


def unit_notes(summary: Numbers) -> list[str]:
    """Where a "contract" of the cost's unit could be taken for a listed one."""
    return [_PER_VEGA] * (holds_contracts(summary) and not is_per_option(summary))


def sweep_notes(summary: Numbers) -> list[str]:
    return [_EVERY_ROW] * holds_contracts(summary) + unit_notes(summary)


def source_rows(results: Sequence[Numbers]) -> Rows:
    """The run's own profit in money, with its costs below zero."""
    amounts = [
        {words: sign * one["profit_by_source"][name] for name, (words, sign) in _SOURCES.items()}
        for one in results
    ]
    return [
        ["", *labels(results)],
        *([words, *(f"{one[words]:z,.0f}" for one in amounts)] for words in amounts[0]),
        ["Profit", *(f"{sum(one.values()):z,.0f}" for one in amounts)],
        ["  on an account of", *(f"{one['cash']:,.0f}" for one in results)],
    ]


def holding_rows(results: Sequence[Numbers]) -> Rows:
    accounts = (one["account_for_whole_contracts"] for one in results)
    return [
        ["", *labels(results)],
        ["Straddles marked by a model (bars)", *(f"{one['model_marks']:,}" for one in results)],
        ["Account that whole contracts need", *map(_about, accounts)],
    ]


def _about(money: float) -> str:
    return "n/a" if math.isnan(money) else f"{float(f'{money:.2g}'):,.0f}"
