"""What an account held and traded on each bar, in the one form that the verdict's tests read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.measures.inference import interval, resample_accounts
from meanrev.measures.peers import Residuals
from meanrev.measures.performance import account_sharpe, per_wealth
from meanrev.results.held import held_in
from meanrev.results.held.protocol import Legs
from meanrev.results.record import RunRecord

_MOST_ZEROED = 0.2  # of the bars


@dataclass(frozen=True, eq=False, kw_only=True)
class Dealings:
    """An account's net `returns`, and behind them the `Legs` of all that it ever held.

    Amounts are shares of wealth. Those from `traded` on are zero unless it is `in_options`.
    """

    dates: pd.DatetimeIndex
    assets: pd.Index
    returns: Floats
    periods_per_year: float
    seed: int
    in_options: bool
    legs: Legs

    @classmethod
    def of(
        cls, runs: Sequence[RunRecord], returns: Floats, seed: int, followed: Ints | None = None
    ) -> Self:
        """For `returns` on the last bars of these runs.

        `followed` has the place of the run that was held on each of those bars, or a negative
        number for none. By default it is the first.
        """
        followed = np.zeros(len(returns), dtype=int) if followed is None else followed
        first, start = runs[0], len(runs[0].market) - len(returns)
        columns = np.flatnonzero(np.any([x.positions[start - 1 : -1].any(0) for x in runs], axis=0))
        tables: dict[str, Any] = {}
        for place, run in enumerate(runs):
            legs = _per_wealth(held_in(run).legs(columns), run.equity)
            for name, table in legs._asdict().items():
                own, rows = table[start - 1 :], followed == place
                tables.setdefault(name, own if name == "moves" else np.zeros_like(own))
                tables[name][rows] = own[rows]
        return cls(
            dates=first.market.dates[start:],
            assets=pd.Index(list(first.assets))[columns],
            returns=returns,
            periods_per_year=first.periods_per_year,
            seed=seed,
            in_options=held_in(first).in_options,
            legs=Legs(**tables),
        )

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.legs.moves)

    @cached_property
    def jumps(self) -> Floats:
        """Each held leg's jump in standard deviations, and 0 where it has none."""
        return self.residuals.jumps(self.legs.held)

    def without(self, marked: Bools) -> Floats:
        """The returns, with those of the bars on which any leg is `marked` set to zero.

        In a wide book that would leave nothing. So only the bars on which the marked legs gained or
        lost most beside their peers are set to zero, and the others lose just that gain.
        """
        gains, bars = (
            self.residuals.gains(self.legs.held, marked),
            np.flatnonzero(marked.any(axis=1)),
        )
        largest = bars[np.argsort(-np.abs(gains[bars]), kind="stable")]
        returns = self.returns - gains
        returns[bars[(marked | (self.legs.held == 0))[bars].all(axis=1)]] = 0.0  # no leg is left
        returns[largest[: int(_MOST_ZEROED * len(returns))]] = 0.0
        return np.asarray(returns)

    def sharpe(self, returns: Floats) -> float:
        """The annualised Sharpe ratio of other returns on the same bars."""
        return float(account_sharpe(returns, self.periods_per_year))

    def interval(self, returns: Floats) -> tuple[float, float]:
        """That ratio's 95% interval, from the same resamples as the account's own."""
        low, high = interval(resample_accounts(returns[:, None], self.periods_per_year, self.seed))
        return low.item(), high.item()


def _per_wealth(legs: Legs, equity: Floats) -> Legs:
    amounts = ("held", "traded", "unpaid", "hedge_error")
    shares: dict[str, Any] = {x: per_wealth(getattr(legs, x), equity[:-1, None]) for x in amounts}
    return legs._replace(**shares)
