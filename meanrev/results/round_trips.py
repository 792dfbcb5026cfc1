"""A run's round trips as a table, with the journal's profit and fees shared out among them.

Baskets that share a leg net their orders, so a fee has no one owner. Each trip takes its own
baskets' gain, and a part of everything else in proportion to what it traded or held of the asset.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints
from meanrev.measures.performance import per_wealth
from meanrev.results.held import held_in
from meanrev.results.record import RunRecord
from meanrev.results.trips import FLAT, Stretch, endings, stretches_of
from meanrev.trading.rules import Ending

TRIP_COLUMNS = (
    *("basket", "legs", "side", "entry_date", "exit_date", "bars"),
    *("entry_z", "exit_z", "reason", "fees", "profit"),
)
NO_TRIPS = (
    "There are no round trips, since rule='filtered' sizes the book as a whole and trades only its "
    "net legs. See trades and attribution."
)


def has_trips(run: RunRecord) -> bool:
    return run.signals[-1].risk is None


def round_trips(run: RunRecord) -> pd.DataFrame:
    """A row for each, in order of entry.

    Beside `TRIP_COLUMNS` it has `refit`, the date of the fit that it was opened under.
    """
    stretches = stretches_of(run)
    entries = [row for one in stretches for row in _entries(run, one)]
    table = pd.DataFrame(entries, columns=["bar", "refit", "basket", "legs", "side", "entry_z"])
    table = table.astype({"bar": int, "refit": int, "basket": int, "side": int, "entry_z": float})
    last, dates = len(run.market) - 1, run.market.dates
    entered, (left, why, z) = table["bar"].to_numpy(), _exits(run, stretches, len(table))
    fees, profit = _profits(run, stretches, len(table))
    filled, closed = (np.minimum(bars + run.fills_late, last) for bars in (entered, left))
    table = table.assign(
        entry_date=dates[filled],
        exit_date=dates[closed],
        bars=closed - filled,
        exit_z=z,
        reason=pd.Index([ending.name for ending in Ending])[why],
        fees=fees,
        profit=profit,
        refit=dates[table["refit"].to_numpy()],
    )
    return table[[*TRIP_COLUMNS, "refit"]]


def trip_numbers(run: RunRecord, trips: pd.DataFrame) -> dict[str, Any]:
    """Their part of the summary. Open trips count, or the losers that never close would not."""
    paid_in = run.broker.deposits[run.first_refit + 1 :].sum() if run.broker else 0.0
    rest = run.equity[-1] - run.equity[run.first_refit] - paid_in - trips["profit"].sum()
    listed, rounding = has_trips(run), 1e-9 * run.equity.max()
    return {
        "round_trips": len(trips) if listed else np.nan,
        "trips_won": float((trips["profit"] > rounding).mean()),
        "mean_trip_bars": float(trips["bars"].mean()),
        "worst_trip": float(trips["profit"].min()),
        "profit_outside_trips": float(rest * (listed and abs(rest) > 10 * rounding)),
    }


def _entries(run: RunRecord, stretch: Stretch) -> Iterator[tuple[Any, ...]]:
    book, refits = stretch.book, list(run.refits)
    begun = np.nonzero(stretch.changes & (stretch.trips[1:] != FLAT))
    names = np.array(run.assets, dtype=object)[
        slice(None) if book.columns is None else book.columns
    ]
    legs = {place: tuple(names[book.legs(place)[0]]) for place in set(begun[1].tolist())}
    latest = int(np.searchsorted(refits, stretch.start - run.settings.delay, side="right")) - 1
    trades, z = stretch.decisions[0].signal.trades, _z(stretch)
    for row, place in zip(*(x.tolist() for x in begun), strict=True):
        age, origin = trades.origins[place] if trades else (0, place)
        side = np.sign(stretch.units[row + 1, place])
        yield stretch.start + row, refits[latest - age], origin, legs[place], side, z[row, place]


def _z(stretch: Stretch) -> Floats:
    """That of the signal behind each close's decision, and the last one again."""
    decisions = [*stretch.decisions, stretch.decisions[-1]]
    return stretch.book.z(np.array([one.signal.values for one in decisions]))


def _exits(run: RunRecord, stretches: Sequence[Stretch], count: int) -> tuple[Ints, Ints, Floats]:
    """Each trip's last bar, its `Ending`, and its z then."""
    bars, why, z = np.full(count, len(run.market) - 1), np.full(count, Ending.open), np.zeros(count)
    for stretch in stretches:
        at = np.nonzero(stretch.changes & (stretch.trips[:-1] != FLAT))
        ended, going_on, scores = stretch.trips[at], stretch.trips[-1] != FLAT, _z(stretch)
        bars[ended], why[ended] = stretch.start + at[0], endings(run, stretch)[at]
        z[stretch.trips[-1, going_on]], z[ended] = scores[-1, going_on], scores[at]
    return bars, why, z


class _Claim(NamedTuple):
    """Trips' claims on the assets at some closes: `units @ sizes`."""

    bars: slice
    units: Floats
    trips: Ints
    sizes: Any


class _Claims:
    """One way to share out money. Tables are by close and asset, for the way to the next close."""

    def __init__(self, claims: Sequence[_Claim], shape: tuple[int, ...], count: int) -> None:
        self._claims, self._count, self.total = claims, count, np.zeros(shape)
        for claim in claims:
            self.total[claim.bars] += claim.units @ claim.sizes

    def share(self, money: Floats) -> tuple[Floats, Floats]:
        """Each trip's part, and the money that none has a claim on."""
        parts, claimed = np.zeros(self._count), self.total > 0
        if money.any():
            each = money / np.where(claimed, self.total, np.inf)
            for bars, units, trips, sizes in self._claims:
                parts += _by_trip(trips, units * (each[bars] @ sizes.T), self._count)
        return parts, money * ~claimed


def _by_trip(trips: Ints, amounts: Floats, count: int) -> Floats:
    return np.bincount(trips.ravel() - FLAT, amounts.ravel(), count + 1)[1:].astype(float)


def _profits(run: RunRecord, stretches: Sequence[Stretch], count: int) -> tuple[Floats, Floats]:
    """Each trip's fees, and its profit after those and all other costs."""
    if not count:
        return np.zeros(0), np.zeros(0)
    columns = stretches[0].book.columns
    columns = np.arange(len(run.assets)) if columns is None else columns
    gains, charges, fees = (table[:, columns] for table in _flows(run))
    each = np.nan_to_num(held_in(run).legs(columns).moves) * run.closes[:-1, columns]
    profit, held, traded, short = np.zeros(count), list[_Claim](), list[_Claim](), list[_Claim]()
    for one in stretches:
        book, units, trips = one.book, one.units[1:-1], one.trips[1:-1]
        bars, and_next = (slice(one.start, one.start + len(units) + x) for x in (0, 1))
        profit += _by_trip(trips, units * (each[bars] @ book.weights.T), count)
        gains[bars] -= book.contracts(units) * each[bars]
        held.append(_Claim(bars, np.abs(units), trips, book.sizes))
        for side in (1, -1):
            sold = (book.sizes - side * book.weights) / 2
            short.append(_Claim(bars, np.maximum(side * units, 0), trips, sold))
        left = one.units[:-1] * one.changes
        entered = one.units[1:] - (one.units[:-1] - left)
        traded.append(_Claim(and_next, np.abs(left), one.trips[:-1], book.sizes))
        traded.append(_Claim(and_next, np.abs(entered), one.trips[1:], book.sizes))
    by_held, by_traded, by_short = (_Claims(x, gains.shape, count) for x in (held, traded, short))
    flat = run.positions[:, columns] == 0

    def shared(money: Floats, *ways: _Claims) -> Floats:
        parts = np.zeros(count)
        for way in ways:
            part, money = way.share(money)
            parts += part
        return np.asarray(parts + by_held.share(_moved_back(money, by_held.total, flat))[0])

    # What is left of the gains is rounding to lots, or at a broker the price of a later fill.
    rest = shared(gains, *([by_traded] if run.broker else []), by_held)
    paid = shared(fees, by_traded, by_held)
    return paid, profit + rest - paid - shared(charges, by_short, by_held)


def _flows(run: RunRecord) -> tuple[Floats, Floats, Floats]:
    """The gains, the costs of holding and the fees, from each close to the next."""
    journal, (gains, charges, fees) = run.journal, np.zeros((3, *run.positions.shape))
    gains[:-1] = sum(journal.gains.values(), gains)[1:]
    charges[:-1] = sum(journal.charges.values(), charges)[1:]
    np.add.at(fees, (journal.fills.booked - 1, journal.fills.asset), journal.fills.fee)
    if run.broker:  # which gives only each asset's total of interest
        values = run.positions * run.closes
        values[-1] = 0.0
        owed = np.where((values < 0).any(axis=0), np.maximum(-values, 0), values)
        charges = charges.sum(axis=0) * per_wealth(owed, owed.sum(axis=0))
    return gains, charges, fees


def _moved_back(money: Floats, held: Floats, flat: np.ndarray) -> Floats:
    """Money from a leg that outlasted its trip, moved to that trip's last close.

    A leg that has been flat since, or that no trip ever held, is somebody else's trade.
    """
    bars = np.arange(len(money))[:, None]
    claimed = np.maximum.accumulate(np.where(held > 0, bars, -1))
    cleared = np.maximum.accumulate(np.where(flat & np.roll(flat, 1, axis=0), bars, -1))
    rows, columns = np.nonzero((money != 0) & (claimed >= np.maximum(cleared, 0)))
    moved = np.zeros(money.shape)
    np.add.at(moved, (claimed[rows, columns], columns), money[rows, columns])
    return moved
