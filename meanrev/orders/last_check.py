"""The last check between any input and an order: a ticket that fails it is not printed.

It knows no cause. A change of units, a split, a bad print and a misread statement all end in a
price or an order that is far out of line.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.errors import DataError
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import name_some
from meanrev.results.record import RunRecord

_BEFORE, _PAST = 5, 250  # quotes that give a price's level, and its usual moves
# A last price is out of line if it is so many times its level, or as far below it: a four-for-three
# split is, and no jump of the VIX has been.
_TIMES_A_SHARE, _TIMES_A_VOLATILITY = 1.3, 3.0
# Its move must also be twice the fourth largest before it. Each earnings report's is not, and one
# earlier split or a few bad prints excuse nothing.
_TIMES_THE_LARGE, _LARGE = 2.0, 4
_WHATEVER_CAME_BEFORE = 4.0  # times as far again
_LONGEST_PAUSE = pd.Timedelta(days=31)  # unless the bars are as far apart as that
_TIMES_THE_ACCOUNT = 5.0
_HEDGE_ROOM = 3.0  # a straddle's hedge may be worth several times its premium


def require_in_line(run: RunRecord, ticket: Mapping[str, Any]) -> None:
    """Raise if a last price that the orders rest on, or an order's value, is hard to believe."""
    # A bad price may also have driven a basket out of the latest refit.
    used = np.isin(run.assets, [row["asset"] for row in ticket["positions"]])
    for refit in list(run.refits.values())[-2:]:
        used |= refit.book.held_assets()
    columns = np.flatnonzero(used).tolist()
    times = _TIMES_A_VOLATILITY if run.is_volatility else _TIMES_A_SHARE
    odd = list(_out_of_line(run.market.prices, run.assets, columns, times))
    if (closes := run.market.straddles) is not None:
        # In the shares of today, since the holdings were carried through any split.
        splits = closes["split"].cumprod(axis=0)
        shares = np.where(closes["share_quoted"], closes["share"] * splits / splits[-1], np.nan)
        names = [f"the share {name}" for name in run.assets]
        odd += _out_of_line(shares, names, columns, _TIMES_A_SHARE)
    dates = run.market.dates
    if dates[-1] - dates[-2] > max(_LONGEST_PAUSE, 2 * (dates[1:-1] - dates[:-2]).max()):
        odd.append(f"the bar before it is dated {date_text(dates[-2])}")
    if odd:
        raise DataError(
            f"No orders are given, since the last bar, {date_text(run.market.dates[-1])}, is far "
            f"out of line with those before: {name_some(odd)}. Look for a change of units, a "
            "split, a bad print or a wrong date. If the prices are right, add --force."
        )
    if large := list(_too_large(run, ticket)):
        raise DataError(
            f"No orders are given, since the account is worth {ticket['wealth']:,.0f} and some "
            f"would be worth many times that: {name_some(large)}. Check --cash, the holdings, the "
            "data's units and max_leverage. If they are right, add --force."
        )


def _out_of_line(
    prices: Floats, names: Sequence[str], columns: Sequence[int], times: float
) -> Iterator[str]:
    for column in columns:
        quotes = prices[~np.isnan(prices[:, column]), column][-_PAST:]
        if np.isnan(prices[-1, column]) or len(quotes) <= _BEFORE:
            continue
        levels = np.median(np.lib.stride_tricks.sliding_window_view(quotes[:-1], _BEFORE), axis=1)
        moves = np.abs(np.log(quotes[_BEFORE:] / levels))
        # The same fault may have been there for a bar or two.
        large = np.sort(moves[: -_BEFORE // 2])[-_LARGE:].min(initial=np.inf)
        usual = moves[-1] <= _TIMES_THE_LARGE * large < np.inf
        if moves[-1] > np.log(times * _WHATEVER_CAME_BEFORE if usual else times):
            yield f"{names[column]} is {quotes[-1]:.4g} after about {levels[-1]:.4g}"


def _too_large(run: RunRecord, ticket: Mapping[str, Any]) -> Iterator[str]:
    most = _TIMES_THE_ACCOUNT * max(run.settings.max_leverage or 1.0, 1.0) * ticket["wealth"]
    if "orders" in ticket:
        for row in ticket["orders"]:
            value = abs(row["quantity"]) * row["multiplier"] * row["price"]
            if value > most * (_HEDGE_ROOM if row["kind"] == "shares" else 1):
                yield f"{row['quantity']:+,} {row['asset']} {row['kind']} ({value:,.0f})"
        return
    for row in ticket["positions"]:
        size = row.get("order", row["contracts"])
        multiplier = run.commissions.multiplier[run.assets.index(row["asset"])]
        if (value := abs(size) * multiplier * row["price"]) > most:
            yield f"{size:+,.0f} {row['asset']} ({value:,.0f})"
