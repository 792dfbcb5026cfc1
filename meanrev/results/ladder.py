"""From the paper's Sharpe ratio to the user's: one assumption dropped on each rung."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanrev.measures.curve import Priced
from meanrev.results.record import RunRecord
from meanrev.results.verdict import Carry, Evidence
from meanrev.trading.market import Market

_OF_THE_POINT = ("sharpe", "sharpe_low", "sharpe_high", "total_return", "max_drawdown", "ruined")
_OF_THE_LINE = ("break_even", "break_even_low", "break_even_high")
_SAME_TRADES = "break_even_same_trades"


class Rung(NamedTuple):
    """A set of assumptions, priced; or else the flag that would supply its data."""

    name: str
    label: str
    priced: Priced | None
    market: Market
    delay: int
    needs: str = ""


def rungs_of(
    run: RunRecord, market: Market, price: Callable[[int, Market], Priced], as_run: Priced
) -> Iterator[Rung]:
    """`price` trades the run's signals at a delay in a market. This one has all that is known."""
    late, plain = max(run.settings.delay, 1), replace(market, carry=None, spread=None)

    def rung(name: str, label: str, market: Market, delay: int = late, needs: str = "") -> Rung:
        return Rung(name, label, None if needs else price(delay, market), market, delay, needs)

    yield rung("close", "filled at the signal's close", plain, 0)
    yield rung("late", "a bar late" if late == 1 else f"{late} bars late", plain)
    flags = "--underlying or --carry" if run.is_volatility else "--carry"
    carried = replace(market, spread=None)
    yield rung("carry", "with carry", carried, needs=flags * (market.carry is None))
    yield rung("spreads", "with spreads", market, needs="--spread" * (market.spread is None))
    if run.fills_late:
        yield Rung("broker", "as your broker filled it", as_run, run.market, late)


def evidence_of(run: RunRecord, rungs: list[Rung], carry: Carry) -> Evidence:
    """What the lowest rung that has its data shows."""
    known = [rung for rung in rungs if rung.priced is not None]
    lowest = known[-1]
    assert lowest.priced is not None
    *first, last = [rung.label for rung in ([lowest] if lowest.name == "broker" else known[1:])]
    point = lowest.priced.point.table
    return Evidence(
        how=f"traded {', '.join(first)}{' and ' * bool(first)}{last}",
        **{name: point[name].item() for name in ("sharpe", "sharpe_low", "sharpe_high", "ruined")},
        break_even=lowest.priced.curve.line.break_even,
        late=True,
        carry="none" if lowest.market.carry is None else carry,
        carry_missing=lowest.market.share_without_carry(run.positions),
        spreads=lowest.market.spread is not None,
        borrow=run.settings.borrow_rate > 0,
    )


def ladder_table(rungs: list[Rung], same_trades: Callable[[Rung], float]) -> pd.DataFrame:
    rows = []
    for rung in rungs:
        numbers = dict.fromkeys((*_OF_THE_POINT, *_OF_THE_LINE, _SAME_TRADES), np.nan)
        numbers["ruined"] = False
        if rung.priced is not None:
            point, line = rung.priced.point.table, vars(rung.priced.curve.line)
            numbers |= {name: point[name].item() for name in _OF_THE_POINT}
            numbers |= {name: line[name] for name in _OF_THE_LINE}
            if rung.name != "broker":  # whose break-even cost is already that of its own trades
                numbers[_SAME_TRADES] = same_trades(rung)
        rows.append({"assumption": rung.label, **numbers, "needs": rung.needs})
    return pd.DataFrame(rows, pd.Index([rung.name for rung in rungs], name="rung"))
