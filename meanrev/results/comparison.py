"""The summary of one backtest or several."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from meanrev.errors import DataError
from meanrev.measures.inference import chances_of_being_best
from meanrev.results.backtest import BacktestResult
from meanrev.results.provenance import provenance


def summarise_backtests(results: Sequence[BacktestResult]) -> dict[str, Any]:
    """The content of summary.json. Several results deflate each other's Sharpe ratios."""
    if not all(result._panel.equals(results[0]._panel) for result in results):
        raise DataError("These backtests ran on different data. Report on each panel separately.")
    returns = pd.concat([result.returns for result in results], axis=1, sort=True)
    deflated = chances_of_being_best(returns).tolist()
    summaries = [
        result.summary() | {"deflated_sharpe": chance}
        for result, chance in zip(results, deflated, strict=True)
    ]
    # A setting on which the results differ is listed for each of them.
    values = {name: [one["settings"][name] for one in summaries] for name in results[0].settings}
    settings = {name: x[0] if x.count(x[0]) == len(x) else x for name, x in values.items()}
    return provenance("backtest", results[0]._panel, results[0]._run.is_volatility) | {
        "settings": settings,
        "results": summaries,
    }
