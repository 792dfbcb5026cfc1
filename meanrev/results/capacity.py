"""Sharpe against the size of the account, for a basket's run or any other strategy's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints
from meanrev.measures.curve import with_resamples
from meanrev.measures.impact import (
    WINDOW,
    Liquidity,
    half_sharpe_multiple,
    impact_costs,
    participation,
    returns_at,
)
from meanrev.measures.inference import interval
from meanrev.measures.performance import is_ruined, per_wealth, returns_of, sharpe_ratio
from meanrev.panels.panel import name_some
from meanrev.results.fills import FillTape
from meanrev.results.participation import LARGE, large_fills
from meanrev.results.record import RunRecord
from meanrev.results.replay import tape_of

# From an asset's place, its closes and its volumes on each of its bars.
History = Callable[[int], tuple[Floats, Floats]]

_MOST_UNKNOWN = 0.5  # of the value traded
_ROUND = np.array([1.0, 2.0, 5.0])
_NONE = "There is no size at which half the Sharpe ratio is gone, since {}."


@dataclass(frozen=True, eq=False)
class Trading:
    """An account's returns, and its trades with the market that each met.

    A trade is all that was bought, or sold, of one asset in one bar, so splitting an order does
    not make it cheaper.

    Attributes:
        returns: On each bar, after the account's own costs.
        invested: The wealth on which each was made.
        paid_on: For each trade, the return out of which it pays.
        quantity: In the unit of the volume.
        value: In money.
        below_zero: The traded assets whose price was ever negative, and so has no returns.
    """

    returns: Floats
    invested: Floats
    starting_size: float
    assets: Sequence[str]
    paid_on: Ints
    quantity: Floats
    value: Floats
    met: Liquidity
    below_zero: Sequence[str] = ()

    @classmethod
    def of(cls, tape: FillTape, fills: pd.DataFrame, names: Sequence[str], past: History) -> Self:
        """From each fill's `asset`, `bar`, signed `quantity`, `value` and `row` of the tape."""
        account = tape.paying(tape.commission[:, None])
        fills = fills[fills["row"].between(tape.start + 1, len(tape.equity) - 1)]
        fills = fills[fills["value"] > 0].assign(side=lambda x: np.sign(x["quantity"]))
        totals = {"row": "min", "quantity": "sum", "value": "sum"}
        trades = fills.groupby(["asset", "bar", "side"], as_index=False).agg(totals)
        asset, bar, row = (trades[x].to_numpy(int) for x in ("asset", "bar", "row"))
        met, below_zero = np.empty((3, len(trades))), []
        for one in np.unique(asset).tolist():
            closes, volumes = past(one)
            met[:, asset == one] = Liquidity.of(closes, volumes, bar[asset == one])
            below_zero += [names[one]] if (closes < 0).any() else []
        return cls(
            returns=returns_of(account)[:, 0],
            invested=account.wealth[:-1, 0] + tape.deposits[tape.start + 1 :],
            starting_size=float(account.wealth[0, 0]),
            assets=[names[one] for one in asset.tolist()],
            paid_on=row - tape.start - 1,
            quantity=trades["quantity"].to_numpy(float),
            value=trades["value"].to_numpy(float),
            met=Liquidity(*met),
            below_zero=below_zero,
        )

    @classmethod
    def of_run(cls, run: RunRecord) -> Self | None:
        """None unless it held series whose volume is known."""
        if (volume := run.volume) is None or run.settings.contracts is not None:
            return None
        fills = run.journal.fills
        columns = {
            **{"asset": fills.asset, "bar": fills.bar, "row": fills.booked + 1},
            "quantity": fills.quantity / run.commissions.multiplier[fills.asset],
            "value": fills.value,
        }
        closes = run.market.prices
        table = pd.DataFrame(columns)
        return cls.of(tape_of(run), table, run.assets, lambda i: (closes[:, i], volume[:, i]))

    @property
    def shares_of_volume(self) -> Floats:
        """Each trade's participation, where its bar had any volume."""
        shares = participation(self.quantity, self.met.volume)
        return np.asarray(shares[np.isfinite(shares)])

    @property
    def is_mostly_unknown(self) -> bool:
        unknown = self.value[~self.met.known].sum()
        return bool(self.below_zero or unknown > _MOST_UNKNOWN * self.value.sum())

    def drag(self, impact: float) -> Floats:
        """Each bar's impact over wealth, at the account's own size."""
        costs = impact * impact_costs(self.quantity, self.value, self.met)
        by_bar = np.bincount(self.paid_on, costs, len(self.returns)).astype(float)
        return per_wealth(by_bar, self.invested)


def capacity_table(
    trading: Trading, impact: float, periods_per_year: float, seed: int, simulated: bool
) -> pd.DataFrame:
    """The Sharpe ratio by the account's starting size, with all that is said of it in `attrs`."""
    own, returns, drag = trading.starting_size, trading.returns, trading.drag(impact)
    free = math.nan if is_ruined(returns) else float(sharpe_ratio(returns, periods_per_year))
    reason = _why_no_half(trading, free)
    half = math.nan if reason else own * half_sharpe_multiple(returns, drag)
    if math.isnan(half):
        reason = reason or _NONE.format("one bar's impact would ruin a smaller account")
    sizes = _sizes(own, half)
    multiples = sizes / own if own > 0 else np.ones(1)
    nets = returns_at(returns, np.nan_to_num(drag), multiples)
    sharpes = with_resamples(np.column_stack([returns, nets]), periods_per_year, seed)
    lowest = float(interval(sharpes[1:, 0])[0])
    sharpes = np.where(is_ruined(nets) | trading.is_mostly_unknown, np.nan, sharpes[:, 1:])
    shares = trading.shares_of_volume
    largest = float(shares.max()) if len(shares) else math.nan
    low, high = interval(sharpes[1:])
    columns = {"sharpe": sharpes[0], "sharpe_low": low, "sharpe_high": high}
    table = pd.DataFrame(
        columns | {"participation": largest * multiples}, pd.Index(sizes, name="size")
    )
    about: dict[str, Any] = {
        "half_sharpe_size": half,
        "reason": reason,
        "note": reason or _finding(free, lowest, half, largest * half / own),
        "own_size": own,
        "sharpe_without_impact": free,
        "impact": impact,
        "trades": len(trading.value),
        **_gaps(trading),
        "simulated": simulated,
    }
    if half < own:
        left = table["sharpe"].loc[own]
        outcome = "leave nothing" if math.isnan(left) else f"leave {left:.2f}"
        about["alerts"].append(
            f"The account is past its capacity: of a Sharpe ratio of {free:.2f}, market impact "
            f"would {outcome}. The other figures do not allow for that."
        )
    table.attrs.update(about.items())
    return table


def capacity_of(run: RunRecord, seed: int, simulated: bool) -> pd.DataFrame | None:
    if (trading := Trading.of_run(run)) is None:
        return None
    return capacity_table(trading, run.settings.impact, run.periods_per_year, seed, simulated)


def capacity_numbers(table: pd.DataFrame | None) -> dict[str, Any]:
    """A summary's part, which has the same names in a run with no volume."""
    about = {} if table is None else table.attrs
    return {
        "half_sharpe_size": about.get("half_sharpe_size", math.nan),
        "capacity_note": about.get("note", ""),
        "trades_without_volume": about.get("trades_without_volume", 0),
    }


def _why_no_half(trading: Trading, sharpe: float) -> str:
    if is_ruined(trading.returns):
        return _NONE.format("the account was ruined even without impact")
    if trading.below_zero:
        return (
            f"Capacity is not known, since the price of {name_some(trading.below_zero)} goes below "
            "zero, and impact is measured by returns. Adjust joined futures by ratio."
        )
    if not len(trading.value):
        return _NONE.format("nothing was traded")
    if trading.is_mostly_unknown:
        return "Capacity is not known, since most of what was traded has no volume to go by."
    return "" if sharpe > 0 else _NONE.format("the ratio is not positive even without impact")


def _sizes(own: float, half: float) -> Floats:
    """The account's own, and round ones from where impact is slight to where it takes all."""
    if not own > 0:
        return np.array([own])
    low, high = (own / 10, own * 1000) if math.isnan(half) else (half / 300, half * 10)
    low, high = min(low, own), max(high, own)
    decades = np.arange(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    sizes = np.outer(10.0**decades, _ROUND).ravel()
    return np.union1d(sizes[(sizes >= low) & (sizes <= high) & ~np.isclose(sizes, own)], [own])


def _finding(sharpe: float, lowest: float, half: float, largest: float) -> str:
    text = f"Market impact takes half of the Sharpe ratio of {sharpe:.2f} at an account of "
    text += _rounded(half)
    if not math.isnan(largest):
        text += f", whose largest trade is {largest:,.1%} of its bar's volume"
    if largest > LARGE:
        text += f". The estimate is not to be trusted beyond {LARGE:.0%}, which is reached at "
        text += _rounded(half * LARGE / largest)
    return text + ". That ratio may be luck, and then so is this size" * (not lowest > 0) + "."


def _rounded(size: float) -> str:
    return f"{float(f'{size:.2g}'):,.15g}"


def _gaps(trading: Trading) -> dict[str, Any]:
    """The trades that lack a volume, counted and named, and the alerts."""
    unknown, unseen = ~trading.met.known, ~(trading.met.volume > 0)
    assets = pd.Series(trading.assets, dtype=object)

    def counted(which: Any) -> str:
        counts = assets[which].value_counts()
        named = name_some(f"{name} {count:,}" for name, count in counts.items())
        return f"{which.sum():,} of {len(which):,} trades ({named})"

    said = []
    if unknown.any():
        charged = " Each is charged as in the thinnest market that any other trade met."
        said.append(
            f"Before {counted(unknown)}, the last {WINDOW} bars had too little volume or movement "
            f"to measure impact by.{charged * (not trading.is_mostly_unknown)}"
        )
    if (only_unseen := unseen & ~unknown).any():
        said.append(
            f"Volume is missing or zero on the bar of {counted(only_unseen)}. They pay impact by "
            "the bars before, and may not have been possible."
        )
    lacking, shares = assets[unknown | unseen], participation(trading.quantity, trading.met.volume)
    return {
        "trades_without_volume": len(lacking),
        "assets_without_volume": sorted(set(lacking)),
        "alerts": list(filter(None, [large_fills(assets, shares, False), " ".join(said)])),
    }
