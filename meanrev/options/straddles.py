"""The straddle that stands for each asset, day by day: when it is struck, marked and rolled.

That depends on the market alone, never on an account, so it is found once for every cost.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meanrev.arrays import Bools, Floats, Ints
from meanrev.errors import DataError
from meanrev.options.black import black
from meanrev.options.contracts import DETAILS, FEWEST_DAYS, USUAL_MULTIPLIER, Contracts
from meanrev.panels.calendar import DAYS_A_YEAR
from meanrev.panels.panel import match_tickers, name_some
from meanrev.settings.catalogue import Settings

# One listed straddle at one close. Where there is none, every field is 0.
STRADDLE = np.dtype(
    [
        ("expiry", float),  # in days since 1970
        ("strike", float),
        ("multiplier", float),
        ("call", float),
        ("put", float),
        ("call_spread", float),  # that is paid on top of the price, or NaN if the source has none
        ("put_spread", float),
        ("iv", float),
        ("forward", float),
        ("vega", float),  # money a contract, for each whole unit of volatility
        ("delta", float),  # shares a contract
        ("live", bool),  # whether it may be traded
        ("modelled", bool),  # whether its prices are a model's, as they always are with no strikes
    ]
)
# One asset at one close. Gains are of one contract or one share, held from the close before.
CLOSE = np.dtype(
    [
        ("old", STRADDLE),  # that was held coming in
        ("new", STRADDLE),  # to be held going out: the same one, unless `rolled`
        ("rolled", bool),
        ("moved", bool),  # to an adjusted root, so `old` and its hedge close at their last marks
        ("options", float),  # the calls and puts in a unit of vega, or in the last straddle's
        ("share", float),
        ("share_quoted", bool),  # if not, nothing is traded unless it has `moved`
        ("share_fee", float),  # on each one traded
        ("option_gain", float),
        ("share_gain", float),
        ("split", float),  # the shares that one share has become
        ("dividend", float),  # for which the exchange has lowered the strikes
        ("contracts", float),  # the contracts that one contract has become
    ]
)
Straddles = NDArray[np.void]

# As shares of the tenor: 21 and 16 days of 30.
_OPENS_WITH, _ROLLS_UNDER = 21 / 30, 16 / 30
_ROLLS_PAST_DELTA = 0.5
_LAST_DAYS = 5  # with nothing to roll into, a straddle is closed this near to its expiry
_OFF_PARITY = 0.2  # standard deviations to expiry: a quarter of a straddle's price at the money
_LONG_WEEKEND = 3  # days by which an expiry may follow the close that settles it


class StraddleRoller:
    """Is handed one date at a time, and reads nothing of a later one."""

    def __init__(self, settings: Settings, assets: Sequence[str]) -> None:
        contracts: Contracts = settings.contracts
        self._tenor, self._has_strikes = settings.tenor, bool(len(contracts.quotes))
        self._spread_share, self._hedge_cost = settings.spread_share, settings.hedge_cost / 1e4
        tickers = match_tickers(assets, {name: name for name in contracts.assets}, "contracts")
        if not any(tickers):
            raise DataError(
                f"contracts has none of the assets: it lists {name_some(contracts.assets)}, and "
                f"they are {name_some(assets)}. Use the same tickers in both."
            )
        shares = contracts.shares.reindex(columns=[name or "" for name in tickers])
        if not shares.notna().any(axis=None):
            raise DataError(
                "Straddles are hedged with shares, and these contracts have no share prices. Give "
                "them to read_contracts as underlying= (--underlying)."
            )
        self._share_days, self._shares = _days(shares.index), shares.to_numpy(float)
        self._expiries = _ByDay(contracts.expiries.dropna(subset="iv"), tickers, by_strike=False)
        self._quotes = _ByDay(contracts.quotes, tickers, by_strike=True)
        self._adjustments = _ByDay(contracts.adjustments, tickers, by_strike=False)
        self._moves = _ByDay(contracts.adjusted_roots[["date", "asset"]], tickers, by_strike=False)
        self._held: Straddles = np.zeros(len(assets), STRADDLE)
        self._share, self._options = np.zeros((2, len(assets)))
        self._day = -1

    def advance(self, date: pd.Timestamp) -> Straddles:
        """Each asset's `CLOSE` on this date, which must be later than the last."""
        day, before, close = int(_days([date])[0]), self._held, np.zeros(len(self._held), CLOSE)
        if day <= self._day:
            raise DataError("contracts has one close a day, so it needs daily or longer bars.")
        split, dividend = self._adjusted_since(day)
        last_share, quoted = self._share / split - dividend, self._share_on(day)
        share = np.where(np.isnan(quoted), last_share, quoted)

        old = self._marked(before, day, quoted, last_share, split, dividend)
        new, rolled = self._rolled(old, self._at_the_money(day, quoted), day, quoted)

        held = before["expiry"] > 0
        # What the old root now delivers is unknown, and today's quotes are of other contracts.
        if (moved := held & self._moved_since(day)).any():
            old[moved], new[moved] = before[moved], np.zeros((), STRADDLE)
            old["live"][moved], split[moved], dividend[moved] = False, 1.0, 0.0
        close["rolled"], close["moved"] = rolled | moved, moved
        deliverable = before["multiplier"] * split
        worth = deliverable * (old["call"] + old["put"])
        close["option_gain"] = worth - before["multiplier"] * (before["call"] + before["put"])
        close["share_gain"] = split * (share - last_share) * (held & ~moved)
        close["contracts"] = np.divide(
            deliverable, old["multiplier"], np.ones(len(held)), where=held
        )
        close["old"], close["new"], close["share"] = old, new, share
        close["share_quoted"] = ~np.isnan(quoted)
        close["share_fee"] = np.where(moved, self._share, share) * self._hedge_cost
        close["split"], close["dividend"] = split, dividend
        close["options"] = np.divide(2, new["vega"], self._options, where=new["live"])
        self._held, self._share, self._day = new, share, day
        return close

    def unchanged(
        self, held: Straddles, share: Floats, last: pd.Timestamp, date: pd.Timestamp
    ) -> Straddles:
        """The `CLOSE` on `date` from these straddles, were quotes to stay as they were on `last`.

        Only time passes, and nothing is gained. Prices are the model's. The roller does not move.
        """
        (today, day), close = _days([last, date]).tolist(), np.zeros(len(held), CLOSE)
        quoted, ones = self._share_on(today), np.ones(len(held))
        # A real account's straddle has no last mark to stand at, so the model gives it one.
        held, unmarked = held.copy(), (held["expiry"] > 0) & (held["call"] + held["put"] == 0)
        for asset in np.flatnonzero(unmarked & np.isnan(held["iv"])).tolist():
            held["iv"][asset] = self._last_volatility(asset, today)
        held[unmarked] = _valued(held[unmarked], today, share[unmarked])
        old = self._marked(held, today, quoted, share, ones, 0 * ones)
        opening = self._at_the_money(today, quoted, days_later=day - today)
        for straddles in (old, opening):
            some = (straddles["expiry"] > 0) & ~np.isnan(quoted)
            straddles[some] = _valued(straddles[some], day, share[some])
        new, close["rolled"] = self._rolled(old, opening, day, quoted)
        close["old"], close["new"], close["share"] = old, new, share
        close["share_quoted"], close["split"], close["contracts"] = ~np.isnan(quoted), ones, ones
        close["options"] = np.divide(2, new["vega"], 0 * ones, where=new["vega"] > 0)
        return close

    def _adjusted_since(self, day: int) -> tuple[Floats, Floats]:
        """The ratio and the shift of strikes since the last date."""
        split, dividend, table = (
            np.ones(len(self._held)),
            np.zeros(len(self._held)),
            self._adjustments,
        )
        for row in range(*table.days.searchsorted([self._day + 1, day + 1])):
            asset, ratio = table.assets[row], table["ratio"][row]
            split[asset] *= ratio
            dividend[asset] = dividend[asset] / ratio + table["shift"][row]
        return split, dividend * (self._share > 0)

    def _last_volatility(self, asset: int, day: int) -> float:
        """The mean of an asset's expiries, on the latest day up to this one that gave any."""
        table = self._expiries
        rows = np.flatnonzero((table.assets == asset) & (table.days <= day))
        latest = rows[table.days[rows] == table.days[rows].max(initial=0)]
        return float(table["iv"][latest].mean()) if len(latest) else 0.0

    def _moved_since(self, day: int) -> Bools:
        """The assets whose contracts have gone to an adjusted root since the last date."""
        moved, table = np.zeros(len(self._held), bool), self._moves
        moved[table.assets[slice(*table.days.searchsorted([self._day + 1, day + 1]))]] = True
        return moved

    def _share_on(self, day: int) -> Floats:
        row = int(self._share_days.searchsorted(day))
        listed = row < len(self._share_days) and self._share_days[row] == day
        return self._shares[row] if listed else np.full(len(self._held), np.nan)

    def _marked(
        self,
        before: Straddles,
        day: int,
        share: Floats,
        last_share: Floats,
        split: Floats,
        dividend: Floats,
    ) -> Straddles:
        """The held straddles at today's quotes, or by Black's formula where they have none.

        Where the `share` is NaN the hedge cannot be marked, so the last mark stands, whatever the
        quotes. To move one without the other would book a gain that the hedge has cancelled.
        """
        marked, assets = before.copy(), np.flatnonzero(before["expiry"] > 0)
        last, split, dividend = before[assets], split[assets], dividend[assets]
        for name in ("strike", "forward"):
            last[name] = last[name] / split - dividend
        for name in ("call", "put", "call_spread", "put_spread", "vega"):
            last[name] /= split
        last["vega"][last["expiry"] < day] = 0.0

        now, unknown = last.copy(), np.isnan(share[assets])
        share = np.where(unknown, last_share[assets], share[assets])
        now["forward"] = now["forward"] * share / last_share[assets]
        rows, listed = self._expiries.find(day, assets, now["expiry"])
        now["iv"][listed], now["live"] = self._expiries["iv"][rows], listed
        if self._has_strikes:
            now["forward"][listed] = self._expiries["forward"][rows]
        for place in np.flatnonzero((now["expiry"] < day) & ~unknown):  # in a hole in the data
            now["forward"][place] = self._share_at_expiry(assets[place], now["expiry"][place])

        if self._has_strikes:
            # An exchange rounds the strikes that it adjusts.
            rounding = np.where(now["strike"] != before["strike"][assets], 0.051, 0.0)
            rows, listed = self._quotes.find(day, assets, now["expiry"], now["strike"], rounding)
            for name in ("strike", "multiplier"):
                now[name][listed] = self._quotes[name][rows]
            last["strike"], now = now["strike"], _valued(now, day, share)
            agrees = self._keeps_parity(now[listed], rows, day)
            rows, listed[listed] = rows[agrees], agrees
            now = self._quoted(now, rows, listed)
        else:
            now = _valued(now, day, share)
        now[unknown] = last[unknown]
        now["live"][unknown] = False
        marked[assets] = now
        return marked

    def _keeps_parity(self, model: Straddles, rows: Ints, day: int) -> Bools:
        """Whether these quotes imply about the model's forward. It stands in for a missing leg.

        The reader has judged each pair by its neighbours, but a strike may have none, or one leg.
        """
        call, put = (np.nan_to_num(self._quotes[x][rows] - model[x]) for x in ("call", "put"))
        years = np.maximum(model["expiry"] - day, FEWEST_DAYS) / DAYS_A_YEAR
        deviation = model["forward"] * model["iv"] * np.sqrt(years)
        return np.asarray(np.abs(call - put) <= _OFF_PARITY * deviation)

    def _share_at_expiry(self, asset: int, expiry: float) -> float:
        """The close that settles it or, if that is missing, the first price after it."""
        known = ~np.isnan(self._shares[:, asset])
        days, prices = self._share_days[known], self._shares[known, asset]
        after = int(days.searchsorted(expiry, side="right"))
        return float(prices[after - 1 if expiry - days[after - 1] <= _LONG_WEEKEND else after])

    def _at_the_money(self, day: int, share: Floats, days_later: int = 0) -> Straddles:
        """What each asset would open today: the first live expiry that is far enough off."""
        table, opened = self._expiries, np.zeros(len(share), STRADDLE)
        rows: Ints = np.arange(*table.days.searchsorted([day, day + 1]))
        rows = rows[table["expiry"][rows] - day - days_later >= round(self._tenor * _OPENS_WITH)]
        rows = rows[~np.isnan(share[table.assets[rows]])]
        assets, first = np.unique(table.assets[rows], return_index=True)
        now, rows = opened[assets], rows[first]
        now["expiry"], now["iv"], now["live"] = table["expiry"][rows], table["iv"][rows], True
        now["call_spread"] = now["put_spread"] = np.nan
        if not self._has_strikes:  # so the smile is taken as flat
            now["strike"] = now["forward"] = share[assets]
            now["multiplier"] = USUAL_MULTIPLIER
            opened[assets] = _valued(now, day, share[assets])
            return opened
        now["strike"], now["forward"] = table["strike"][rows], table["forward"][rows]
        rows, listed = self._quotes.find(day, assets, now["expiry"], now["strike"])
        now["multiplier"] = self._quotes["multiplier"][rows]
        opened[assets] = self._quoted(_valued(now, day, share[assets]), rows, listed)
        return opened

    def _quoted(self, now: Straddles, rows: Ints, listed: Bools) -> Straddles:
        """With the chain's own prices and spreads in place of the model's, where it has them."""
        for name in ("call", "put", "call_spread", "put_spread"):
            quoted = self._quotes[name][rows] * (self._spread_share if "spread" in name else 1)
            now[name][listed] = np.where(np.isnan(quoted), now[name][listed], quoted)
        now["live"] = False
        now["live"][listed] = self._quotes["live"][rows]
        now["modelled"] = ~now["live"]
        return now

    def _rolled(
        self, old: Straddles, opening: Straddles, day: int, share: Floats
    ) -> tuple[Straddles, Bools]:
        days_left, held = old["expiry"] - day, old["expiry"] > 0
        far_from_the_money = np.abs(old["delta"]) > _ROLLS_PAST_DELTA * old["multiplier"]
        due = ~held | (days_left < round(self._tenor * _ROLLS_UNDER)) | far_from_the_money
        another = (opening["expiry"] != old["expiry"]) | (opening["strike"] != old["strike"])
        # With no vega left, a position cannot be sized.
        spent = (days_left <= min(_LAST_DAYS, self._tenor / 6)) | ~(old["vega"] > 0)
        rolled = (due & opening["live"] & another) | (held & spent & ~np.isnan(share))
        return np.where(rolled, opening, old), rolled


def _valued(now: Straddles, day: int, share: Floats) -> Straddles:
    greeks = black(now["forward"], now["strike"], now["iv"], (now["expiry"] - day) / DAYS_A_YEAR)
    now["call"], now["put"] = greeks.call, greeks.put
    now["modelled"] = True
    now["vega"] = greeks.vega * now["multiplier"]
    now["delta"] = greeks.delta * now["multiplier"] * now["forward"] / share
    return now


def _days(dates: Any) -> Ints:
    return np.asarray(np.asarray(dates, dtype="datetime64[D]").astype(np.int64))


class _ByDay:
    """A table's rows on the run's assets, in order of day, asset, expiry and strike."""

    def __init__(self, table: pd.DataFrame, tickers: Sequence[str | None], by_strike: bool) -> None:
        places = {name: place for place, name in enumerate(tickers)}
        codes, names = pd.factorize(table["asset"])
        assets = np.array([places.get(name, -1) for name in names], dtype=np.int64)[codes]
        columns = {
            str(name): _days(x) if name in ("date", "expiry") else x.to_numpy(float)
            for name, x in table.items()
            if name not in ("asset", *DETAILS)
        }
        keys = _keys(assets, columns.get("expiry", 0), columns["strike"] if by_strike else 0)
        order = np.lexsort((keys, columns["date"]))
        order = order[assets[order] >= 0]
        self._columns = {name: x[order] for name, x in columns.items()}
        self.days, self.assets, self._keys = self._columns["date"], assets[order], keys[order]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name]

    def find(
        self,
        day: int,
        assets: Ints,
        expiries: Floats,
        strikes: Floats | int = 0,
        within: Floats | int = 0,
    ) -> tuple[Ints, Bools]:
        """The rows of those that are listed on this day, and which those are."""
        first, end = self.days.searchsorted([day, day + 1])
        lowest, highest = (_keys(assets, expiries, strikes + x * within) for x in (-1, 1))
        rows = first + self._keys[first:end].searchsorted(lowest)
        listed = rows < end
        listed[listed] = self._keys[rows[listed]] <= highest[listed]
        return rows[listed], listed


def _keys(assets: Ints, expiries: Any, strikes: Any) -> Ints:
    """One sortable number: 15 bits of asset, 16 of expiry and 32 of strike, in thousandths."""
    thousandths = np.rint(np.asarray(strikes) * 1000).astype(np.int64)
    return np.asarray((assets << 48) + (np.asarray(expiries, dtype=np.int64) << 32) + thousandths)
