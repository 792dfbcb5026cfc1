"""From the paper's Sharpe ratio to the user's: one assumption dropped on each rung."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanrev.measures.curve import Priced
from meanrev.results.record import BasketRun
from meanrev.trading.market import Market

_OF_THE_POINT = ("sharpe", "sharpe_low", "sharpe_high", "total_return", "max_drawdown", "ruined")
_OF_THE_LINE = ("break_even", "break_even_low", "break_even_high")
_SAME_TRADES = "break_even_same_trades"


class Rung(NamedTuple):
    """A set of assumptions, priced; or else the flag that would supply its data."""

    name: str
    label: str
    priced: Priced | None
    needs: str = ""


def rungs_of(
    run: BasketRun, market: Market, price: Callable[[int, Market], Priced], as_run: Priced
) -> Iterator[Rung]:
    """`price` trades the run's signals at a delay in a market. This one has all that is known."""
    late, plain = max(run.settings.delay, 1), replace(market, carry=None, spread=None)
    yield Rung("close", "filled at the signal's close", price(0, plain))
    yield Rung("late", "a bar late" if late == 1 else f"{late} bars late", price(late, plain))
    if market.carry is None:
        flags = "--underlying or --carry" if run.is_volatility else "--carry"
        yield Rung("carry", "with carry", None, flags)
    else:
        yield Rung("carry", "with carry", price(late, replace(market, spread=None)))
    if market.spread is None:
        yield Rung("spreads", "with spreads", None, "--spread")
    else:
        yield Rung("spreads", "with spreads", price(late, market))
    if run.fills_late:
        yield Rung("broker", "as your broker filled it", as_run)


def ladder_table(rungs: list[Rung]) -> pd.DataFrame:
    rows = []
    for rung in rungs:
        numbers = dict.fromkeys((*_OF_THE_POINT, *_OF_THE_LINE, _SAME_TRADES), np.nan)
        numbers["ruined"] = False
        if rung.priced is not None:
            point, line = rung.priced.point.table, vars(rung.priced.curve.line)
            numbers |= {name: point[name].item() for name in _OF_THE_POINT}
            numbers |= {name: line[name] for name in _OF_THE_LINE}
            if rung.name != "broker":  # whose break-even cost is already that of its own trades
                numbers[_SAME_TRADES] = rung.priced.same_trades
        rows.append({"assumption": rung.label, **numbers, "needs": rung.needs})
    return pd.DataFrame(rows, pd.Index([rung.name for rung in rungs], name="rung"))
