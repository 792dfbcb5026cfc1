"""Where a run stands after its last close: its baskets, and the contracts that it calls for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.books.pools import last_known
from meanrev.panels.calendar import date_text
from meanrev.panels.schedule import bars_after
from meanrev.results.record import BasketRun
from meanrev.trading.lots import in_lots
from meanrev.trading.trader import Trader

_FURTHEST = 10_000  # bars ahead


def outlook(
    run: BasketRun, wealth: float | None, holdings: Mapping[str, float] | None
) -> dict[str, Any]:
    """In built-in types. `wealth` and `holdings` are a real account's, to use for the run's."""
    trader, multiplier, dates = run.trader_at_the_end(), run.tariff.multiplier, run.market.dates
    own = float(run.equity[-1])
    wealth = own if wealth is None else wealth
    held = None if holdings is None else np.array([holdings.get(x, 0.0) for x in run.assets])
    if held is not None:
        trader.adopt(wealth, held * multiplier)
    elif wealth != own or run.broker:
        share = wealth / own if own > 0 else 0.0
        trader.adopt(wealth, in_lots(run.positions[-1] * share, run.lots) * multiplier)
    trader.lag = int(run.fills_late)
    trader.trade()
    targets = in_lots(trader.ledger.holdings[0] / multiplier, run.lots)
    if held is not None:  # a stale leg stays as it is, in lots or not
        targets = np.where(trader.ledger.holdings[0] == held * multiplier, held, targets)

    settings, last = run.settings, len(dates) - 1
    bars_left = settings.out_of_sample - (last + 1 - settings.in_sample) % settings.out_of_sample
    upcoming = bars_after(dates.to_numpy(), min(bars_left, _FURTHEST))
    refit = next((bar for bar, one in run.refits.items() if one.book is trader.book), last)
    return {
        "date": date_text(dates[-1]),
        "signal_date": date_text(dates[-1 - settings.delay]),
        "wealth": wealth,
        "wealth_is_the_backtests": wealth == own,
        "refit": date_text(dates[refit]),
        "bars_to_next_refit": bars_left,
        "next_refit": date_text(pd.Timestamp(upcoming[-1])) if bars_left <= _FURTHEST else "never",
        "failure": next((x.reason for x in run.refits[refit].slots if x.failure), ""),
        "baskets": _baskets(run, trader),
        "positions": _positions(run, trader, targets, held),
    }


def _baskets(run: BasketRun, trader: Trader) -> list[dict[str, Any]]:
    book = trader.book
    values = book.value(np.nan_to_num(last_known(run.market.prices)))
    deviations = (values - book.mean) / book.history.std(axis=0, ddof=1) if book.count else values
    stale = book.touches(np.isnan(run.market.prices[-1]))
    return [
        {
            "weights": {run.assets[i]: float(x) for i, x in zip(*book.legs(place), strict=True)},
            "value": float(values[place]),
            "mean": float(book.mean[place]),
            "deviation": float(deviations[place]),
            "units": float(trader.units[0, place]),
            "stale": bool(stale[place]),
        }
        for place in range(book.count)
    ]


def _positions(
    run: BasketRun, trader: Trader, targets: Floats, held: Floats | None
) -> list[dict[str, Any]]:
    market, rows = run.market, []
    shown = (targets != 0) | trader.book.held_assets() | (held is not None and held != 0)
    for i in np.flatnonzero(shown).tolist():
        quoted = int(np.flatnonzero(~np.isnan(market.prices[:, i]))[-1])
        row = {
            "asset": run.assets[i],
            "contracts": float(targets[i]),
            "price": float(market.prices[quoted, i]),
            "last_quoted": date_text(market.dates[quoted]),
            "stale": quoted < len(market) - 1,
            "blackout": market.blackout is not None and bool(market.blackout[-1, i]),
        }
        if held is not None:
            order = float(targets[i] - held[i])
            row |= {"held": float(held[i]), "order": order * (abs(order) > 1e-9 * abs(held[i]))}
        rows.append(row)
    return rows
