"""`Contracts`: as much of an option chain as a straddle can use, and its volatility at a tenor."""

import datetime as dt
import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from meanrev.options import stored
from meanrev.options.black import black, implied_volatility
from meanrev.panels.calendar import DAYS_A_YEAR, date_text
from meanrev.panels.panel import add_notes, has_simulated_names
from meanrev.settings.catalogue import TENOR
from meanrev.system.files import write_atomically
from meanrev.system.notebook import as_html

EXPIRY_KEYS = ["date", "asset", "expiry"]
QUOTE_COLUMNS = [
    *(*EXPIRY_KEYS, "strike"),
    *("call", "put", "call_spread", "put_spread", "live", "multiplier"),
    *("call_volume", "put_volume", "root"),
]
# Not every source has these. They change no trade, so they are no part of the digest.
DETAILS = QUOTE_COLUMNS[-3:]
EXPIRY_COLUMNS = [*EXPIRY_KEYS, "strike", "forward", "iv", "spread"]
ADJUSTMENT_COLUMNS = ["date", "asset", "ratio", "shift"]
ROOT_COLUMNS = ["date", "asset", "root"]
USUAL_MULTIPLIER = 100.0
CARRY = 0.1  # by which rates, dividends and borrowing may part a forward from its share in a year
FEWEST_DAYS = 7  # nearer to expiry, volatility says more of one event than of a month


@dataclass(frozen=True, eq=False, repr=False)
class Contracts:
    """Listed options by day, from `read_contracts` or `simulate_contracts`.

    Pass it to `backtest` or `run_sweep` in place of a panel, or as `contracts=` beside one.

    Attributes:
        expiries: A row for each `date`, `asset` and `expiry` with a live quote: the `strike`
            nearest the money, the `forward`, the `iv` as a fraction, and the half-`spread` in that
            unit. The last two are NaN where that strike is far from the forward.
        quotes: A row for each `date`, `asset`, `expiry` and `strike` that could be held: the prices
            of the `call` and the `put`, half of each one's ask less bid, whether both are `live`,
            and the `multiplier`. Then come the contracts traded that day, `call_volume` and
            `put_volume`, and the `root` under which both are listed. Those three are NaN where the
            source does not say. It is empty for a table of volatility by expiry.
        shares: The share prices, as dates by assets.
        adjustments: Splits and large dividends. From its `date`, an `asset`'s strike is the old
            one over `ratio`, less `shift`.
        notes: What was read, and how many quotes were set aside and why.
        warnings: What looks wrong, and may change a result.
        adjusted_roots: Each `date` on which an `asset`'s contracts moved to a new adjusted `root`,
            such as `XYZ1`. A straddle that is held then is closed at its last mark before.
    """

    expiries: pd.DataFrame
    quotes: pd.DataFrame
    shares: pd.DataFrame
    adjustments: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=ADJUSTMENT_COLUMNS)
    )
    notes: dict[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    adjusted_roots: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=ROOT_COLUMNS))

    def __post_init__(self) -> None:
        if lacking := [name for name in DETAILS if name not in self.quotes]:
            object.__setattr__(self, "quotes", self.quotes.assign(**dict.fromkeys(lacking, np.nan)))

    @classmethod
    def _of_quotes(cls, quotes: pd.DataFrame, shares: pd.DataFrame, **more: Any) -> Self:
        """From `QUOTE_COLUMNS`. A price that is not known is NaN, and so is a spread."""
        quotes = quotes.filter(QUOTE_COLUMNS)
        quotes = quotes.sort_values([*EXPIRY_KEYS, "strike"], ignore_index=True)
        return cls(at_the_money(quotes), quotes, shares, **more)

    @classmethod
    def _of_volatilities(cls, table: pd.DataFrame, shares: pd.DataFrame, **more: Any) -> Self:
        """From a positive `iv`, as a fraction, for each of the `EXPIRY_KEYS`."""
        expiries = table.reindex(columns=EXPIRY_COLUMNS).sort_values(EXPIRY_KEYS, ignore_index=True)
        return cls(expiries, pd.DataFrame(columns=QUOTE_COLUMNS), shares, **more)

    @cached_property
    def assets(self) -> list[str]:
        """The tickers, in order."""
        return sorted(map(str, self.expiries["asset"].unique()))

    @property
    def simulated(self) -> bool:
        """Whether `simulate_contracts` made these, even if they have since been through a file."""
        return has_simulated_names(self.assets)

    @property
    def has_spreads(self) -> bool:
        """Whether the source had bids and asks."""
        return bool(self.expiries["spread"].notna().any())

    def panel(self, tenor: float = 30) -> pd.DataFrame:
        """At-the-money implied volatility at constant maturity.

        Total variance is interpolated between the expiries on either side of the tenor, leaving out
        those under seven days off. Outside them, the nearest one's volatility is kept.

        Args:
            tenor: Calendar days to expiry.

        Returns:
            Fractions, as dates by assets, with NaN where no expiry had a live quote near
            the money.

        Raises:
            SettingsError: If the tenor is not from 1 to 3650.
        """
        return self._at_tenor(self.expiries["iv"] ** 2, tenor) ** 0.5

    def spreads(self, tenor: float = 30) -> pd.DataFrame:
        """Half of the straddle's ask less bid, in units of volatility: a panel for `spread=`.

        Args:
            tenor: Calendar days to expiry. The expiries are weighted as in `panel`.

        Returns:
            Fractions, as dates by assets. All are NaN if the source had no bids and asks.

        Raises:
            SettingsError: If the tenor is not from 1 to 3650.
        """
        return self._at_tenor(self.expiries["spread"], tenor)

    def root_of(self, asset: str, expiry: str | dt.date, strike: float) -> str | None:
        """The root under which a strike's call and put are listed, such as `SPXW` for `SPX`.

        Args:
            asset: The ticker, as in `assets`.
            expiry: The day of the expiry.
            strike: The strike, to a thousandth.

        Returns:
            The root on the last day that the strike was kept. It is None if the source did not
            say, or if no such strike was kept.
        """
        quotes = self.quotes[np.abs(self.quotes["strike"].to_numpy(float) - strike) < 0.0005]
        listed = (quotes["asset"] == asset) & (quotes["expiry"] == pd.Timestamp(expiry))
        return next((x if isinstance(x, str) else None for x in quotes["root"][listed][::-1]), None)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write one Parquet file, which `read_contracts` opens far faster than the chain.

        Args:
            path: The file. It holds either what it held before, or all of these contracts.

        Returns:
            The path that was written.

        Raises:
            DataError: If it cannot be written.
        """
        return write_atomically(path, stored.as_parquet(vars(self)))

    def _at_tenor(self, values: "pd.Series[float]", tenor: float) -> pd.DataFrame:
        """The mean of the two expiries' values, each weighted by its part in the total variance."""
        tenor, table = TENOR.check("tenor", tenor), self.expiries
        days = (table["expiry"] - table["date"]).dt.days.to_numpy(float)
        row, dates = pd.factorize(table["date"], sort=True)
        column = pd.Index(self.assets).get_indexer(pd.Index(table["asset"].astype(str)))
        shape = len(dates), len(self.assets)
        # As `(days, value)`. Rows ascend by expiry, and the last one written to a cell stays.
        near, far = np.full((2, 2, *shape), np.nan)
        used = (days >= FEWEST_DAYS) & table["iv"].notna().to_numpy()
        below = np.flatnonzero(used & (days <= tenor))
        above = np.flatnonzero(used & (days > tenor))[::-1]
        for side, rows in ((near, below), (far, above)):
            side[:, row[rows], column[rows]] = days[rows], values.to_numpy(float)[rows]
        both = ~np.isnan(near[0] + far[0])
        share = (tenor - near[0]) / (far[0] - near[0]) * far[0] / tenor
        alone = np.where(np.isnan(near[0]), far[1], near[1])
        found = np.where(both, (1 - share) * near[1] + share * far[1], alone)
        panel = pd.DataFrame(found, pd.DatetimeIndex(dates, name="date"), self.assets)
        panel.attrs = {"simulated": self.simulated}
        add_notes(panel, self.warnings, alerts=self.warnings)
        return panel

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of all that can change a result."""
        digest = hashlib.sha256()
        quotes = self.quotes.drop(columns=DETAILS)
        tables = [self.expiries, quotes, self.shares.reset_index(), self.adjustments]
        if len(self.adjusted_roots):  # so that contracts with none keep their released digest
            tables.append(self.adjusted_roots)
        for table in tables:
            for name, column in table.items():
                values = column.to_numpy("datetime64[s]") if column.dtype.kind == "M" else column
                digest.update(str(name).encode())
                digest.update(pd.util.hash_array(np.asarray(values)).astype("<u8").tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        dates, kind = self.expiries["date"], "options" if len(self.quotes) else "expiries"
        return (
            f"{'Simulated' if self.simulated else 'Listed'} {kind} on {len(self.assets)} assets, "
            f"{date_text(dates.min())} to {date_text(dates.max())}"
        )

    def _repr_html_(self) -> str:
        volatility = self.panel()
        columns = {
            "days": volatility.count(),
            "volatility": 100 * volatility.median(),
            "half_spread": 100 * self.spreads().median(),
        }
        units = (
            "Days are those with a live quote. Volatility is in percent, and the half-spread in "
            "points of it. Both are medians, at the money and 30 days from expiry."
        )
        table = pd.DataFrame(columns).rename_axis("asset")
        return as_html(repr(self), table, units, warnings=self.warnings)


def at_the_money(quotes: pd.DataFrame) -> pd.DataFrame:
    """Each expiry's forward and volatility, from the live strike whose call and put are nearest.

    The forward, `K + C - P`, takes in rates, dividends and the cost of borrowing.
    """
    live = quotes[quotes["live"] & (quotes["expiry"] > quotes["date"])]
    apart = (live["call"] - live["put"]).abs()
    nearest = live.loc[apart.groupby([live[x] for x in EXPIRY_KEYS], observed=True).idxmin()]
    return with_volatility(nearest)[EXPIRY_COLUMNS].sort_values(EXPIRY_KEYS, ignore_index=True)


def with_volatility(nearest: pd.DataFrame) -> pd.DataFrame:
    """The quotes that some volatility gives, with their `forward`, `iv` and half-`spread`."""
    strike, call, put = (nearest[name].to_numpy(float) for name in ("strike", "call", "put"))
    years = (nearest["expiry"] - nearest["date"]).dt.days.to_numpy(float) / DAYS_A_YEAR
    forward = np.where(strike + call > put, strike + call - put, np.nan)
    iv = implied_volatility(call + put, forward, strike, years)
    vega = black(forward, strike, iv, years).vega
    spread = (nearest["call_spread"] + nearest["put_spread"]) / np.where(vega > 0, vega, np.nan)
    return nearest.assign(forward=forward, iv=iv, spread=spread)[~np.isnan(iv)]
