"""A real account's listed options and shares, valued at the next close with quotes unchanged."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.options.contracts import USUAL_MULTIPLIER, Contracts
from meanrev.options.straddles import STRADDLE, Straddles
from meanrev.panels.calendar import DAYS_A_YEAR
from meanrev.panels.panel import match_tickers
from meanrev.results.next_position import NextClose
from meanrev.results.record import RunRecord
from meanrev.system.hearing import withheld

RIGHTS = ("call", "put")
# A leg's quote. A strike that the chain never had is `UNSEEN`: it may well be live at a broker.
LIVE, DEAD, UNSEEN = "live", "dead", "unseen"


class Holding(NamedTuple):
    """A line of a broker's statement. `kind` is "call", "put", "shares" or "other".

    `root` is the one in an option's own symbol, such as SPXW, or None if no symbol was given.
    """

    asset: str
    kind: str
    expiry: pd.Timestamp | None
    strike: float | None
    quantity: float
    multiplier: float | None = None
    root: str | None = None


def usual_root(ticker: str) -> str:
    """That of a ticker's standard options, which has no mark before a share's class."""
    return re.sub(r"[./ ]", "", ticker)


class Leg(NamedTuple):
    """One call or put. Its vega is in money, and its delta in shares.

    Its gamma is the change in that delta as the share's price rises by 1. `price` is the mid, or a
    model's. `root` is None where neither the data nor the account says.
    """

    expiry: pd.Timestamp
    strike: float
    kind: str
    multiplier: float
    vega: float
    delta: float
    gamma: float
    volatility: float
    years: float
    price: float
    bid: float
    ask: float
    quote: str
    root: str | None

    @property
    def key(self) -> tuple[pd.Timestamp, float, str, str | None]:
        return self.expiry, round(self.strike, 3), self.kind, self.root


@dataclass(frozen=True, eq=False)
class OptionsHeld:
    """A real account, by asset. `close` has the straddle in which each one's vega is to be kept."""

    close: Straddles
    options: list[list[tuple[Leg, float]]]  # with the quantity of each
    shares: Floats
    left_alone: list[tuple[Holding, str]]  # with the reason
    roots: list[str | None]  # of the straddle in `close`, if the account holds it

    @property
    def vega(self) -> Floats:
        return np.array([sum(leg.vega * held for leg, held in x) for x in self.options], float)


class Valuation(NextClose):
    """Values a real account's options, which need not be the ones that the run held."""

    def __init__(self, run: RunRecord) -> None:
        super().__init__(run)
        self._assets = run.assets
        self._contracts: Contracts = run.settings.contracts
        self.has_strikes = bool(len(self._contracts.quotes))
        with withheld():  # the run gave them
            names = {name: name for name in self._contracts.assets}
            self._tickers = match_tickers(run.assets, names, "contracts")

    def account(self, holdings: Sequence[Holding]) -> OptionsHeld:
        """An asset keeps its largest straddle that is not due. With none, it strikes a new one."""
        count, places = len(self._assets), {name: at for at, name in enumerate(self._assets)}
        shares, left_alone = np.zeros(count), []
        strikes: list[dict[tuple[Any, ...], dict[str, float]]] = [{} for _ in range(count)]
        for one in holdings:
            if reason := self._why_left_alone(one, places.get(one.asset)):
                left_alone.append((one, reason))
            elif one.kind == "shares":
                shares[places[one.asset]] += one.quantity
            else:
                at, contract = places[one.asset], (one.expiry, one.strike)
                root = one.root or self._root(at, *contract)
                sides = strikes[at].setdefault((*contract, root), {})
                sides[one.kind] = sides.get(one.kind, 0.0) + one.quantity

        close = self._from(np.zeros(count, STRADDLE))
        # With nothing to strike, a basket must wait as the backtest's does, and not be closed.
        none = close["new"]["expiry"] == 0
        close[none] = self.of_backtest[none]
        close["new"]["live"][none] &= self.has_strikes

        options: list[list[tuple[Leg, float]]] = [[] for _ in range(count)]
        roots: list[str | None] = [None] * count
        best = [(False, False, -1.0)] * count
        for turn in range(max(map(len, strikes))):  # the roller takes one straddle of each asset
            taken = {at: list(x.items())[turn] for at, x in enumerate(strikes) if turn < len(x)}
            held = np.zeros(count, STRADDLE)
            for at, ((expiry, strike, _), _) in taken.items():
                held[at] = self._to_mark(at, expiry, strike)
            valued = self._from(held)
            for at, ((expiry, strike, root), sides) in taken.items():
                legs = self.legs(at, valued["old"][at], root)
                options[at] += [(leg, sides[leg.kind]) for leg in legs if leg.kind in sides]
                if self._root(at, expiry, strike) not in (None, root):
                    continue  # the data's quotes are of another contract
                kept, pair = not valued["rolled"][at], sides.get("call", 0) * sides.get("put", 0)
                if kept:
                    valued["new"]["live"][at] = all(leg.quote != DEAD for leg in legs)
                vega = abs(sum(sides.values())) * float(valued["old"]["vega"][at])
                rank = kept and bool(valued["new"]["live"][at]), pair > 0, vega
                if rank > best[at]:
                    best[at], close[at], roots[at] = rank, valued[at], root if kept else None
        return OptionsHeld(close, options, shares, left_alone, roots)

    def _root(self, at: int, expiry: Any, strike: Any) -> str | None:
        """That under which the data lists this option, if it says."""
        if not self.has_strikes or expiry is None:
            return None
        rows = self._rows("quotes", at)
        roots = rows["root"][(rows["expiry"] == expiry) & ((rows["strike"] - strike).abs() < 1e-3)]
        return next((root for root in roots[-1:] if isinstance(root, str)), None)

    def _why_left_alone(self, one: Holding, at: int | None) -> str:
        if one.kind == "other":
            return "it is neither shares nor a standard call or put"
        if at is None or not self._latest["share"][at] > 0 or self._rows("expiries", at).empty:
            return "the data has no options or share prices of this ticker"
        if one.expiry is None:
            return ""
        if re.fullmatch(rf"{re.escape(usual_root(one.asset))}\d", one.root or ""):
            return f"its root, {one.root}, is an adjusted one, which delivers something else"
        if one.expiry < self.date:
            return "it expires before the trade date, so check for shares from its exercise"
        if one.multiplier not in (None, usual := self._multiplier(at, one.expiry)):
            return f"its multiplier is {one.multiplier:g}, and the data's is {usual:g}"
        return ""

    def _to_mark(self, at: int, expiry: pd.Timestamp, strike: float) -> Straddles:
        """An expiry with no quote takes its volatility and forward from its neighbours'."""
        rows, straddle = self._rows("expiries", at), np.zeros((), STRADDLE)
        rows = rows[rows["date"] == rows["date"].max()]
        days, share = (rows["expiry"] - expiry).dt.days, self._latest["share"][at]
        straddle["expiry"], straddle["strike"] = (expiry - pd.Timestamp(0)).days, strike
        straddle["iv"], straddle["forward"] = np.interp(0, days, rows["iv"]), share
        if self.has_strikes and rows["date"].iloc[0] == self._last:
            straddle["forward"] = np.interp(0, days, rows["forward"])
        straddle["multiplier"] = self._multiplier(at, expiry)
        straddle["call_spread"] = straddle["put_spread"] = np.nan
        return straddle

    def _multiplier(self, at: int, expiry: pd.Timestamp) -> float:
        rows = self._rows("quotes", at)
        own = rows["multiplier"][rows["expiry"] == expiry]
        return float(next(iter([*own[-1:], *rows["multiplier"][-1:]]), USUAL_MULTIPLIER))

    def legs(self, at: int, straddle: Any, root: str | None = None) -> list[Leg]:
        """A straddle's call and put, with the last close's own bids and asks if they are its."""
        expiry, strike = pd.Timestamp(int(straddle["expiry"]), unit="D"), float(straddle["strike"])
        expiries = self._rows("expiries", at)
        rows = self._rows("quotes", at) if self.has_strikes else expiries
        same = (rows["strike"] - strike).abs() < 1e-3 if self.has_strikes else True
        listed = self._root(at, expiry, strike)
        rows = rows[(rows["expiry"] == expiry) & same & (listed is None or root in (None, listed))]
        today = next(iter(rows[rows["date"] == self._last].to_dict("records")), None)
        trading = self.of_backtest["share_quoted"][at] and expiries["date"].iloc[-1] == self._last
        multiplier = float(straddle["multiplier"])
        parity = multiplier * straddle["forward"] / self._latest["share"][at]  # a call less a put
        years = max((expiry - self.date).days, 0) / DAYS_A_YEAR
        spread = self._latest["share"][at] ** 2 * straddle["iv"] * years
        vega, legs = float(straddle["vega"] / 2), []
        gamma = float(vega / spread) if spread > 0 else 0.0
        for kind, sign in zip(RIGHTS, (1, -1), strict=True):
            mid, half = ((today or {}).get(name, np.nan) for name in (kind, f"{kind}_spread"))
            if today is None:
                quote = UNSEEN if trading and rows.empty else DEAD
            else:
                quote = LIVE if trading and (today.get("live", True) or 0 <= half < mid) else DEAD
            greeks = vega, float((straddle["delta"] + sign * parity) / 2), gamma
            price = float(mid if quote == LIVE and mid > 0 else straddle[kind])
            bid, ask = (round(mid + side * half, 8) for side in (-1, 1))
            terms = *greeks, float(straddle["iv"]), years, price, bid, ask
            legs.append(Leg(expiry, strike, kind, multiplier, *terms, quote, root or listed))
        return legs

    def _rows(self, table: str, at: int) -> pd.DataFrame:
        """An asset's rows of the contracts' `expiries` or `quotes`, up to the run's last date."""
        whole: pd.DataFrame = getattr(self._contracts, table)
        rows: pd.DataFrame = whole.iloc[self._places[table].get(self._tickers[at], [])]
        return rows[rows["date"] <= self._last] if len(rows) else rows

    @cached_property
    def _places(self) -> dict[str, Any]:
        return {
            table: getattr(self._contracts, table).groupby("asset", observed=True).indices
            for table in ("expiries", "quotes")
        }
