"""`read_contracts`: from a vendor's files to `Contracts`."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Literal

import pandas as pd

from meanrev.errors import DataWarning
from meanrev.feeds.chains.shares import Underlying
from meanrev.feeds.chains.vendors import ChainOptions
from meanrev.feeds.reading.files.folders import PathLike
from meanrev.feeds.reading.options import Notes, Options
from meanrev.feeds.reading.panels import Source, read_source
from meanrev.options.contracts import Contracts
from meanrev.panels.panel import clean_panel
from meanrev.system.hearing import warn


def read_contracts(
    source: PathLike | Iterable[PathLike] | pd.DataFrame,
    underlying: "Source | None" = None,
    *,
    columns: Mapping[str, str] | None = None,
    ticker: str | None = None,
    date: str | dt.date | None = None,
    strike_scale: float | None = None,
    where: Mapping[str, object] | None = None,
    dayfirst: bool | None = None,
    duplicates: Literal["error", "first", "last"] = "error",
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Contracts:
    """Read an option chain, a table of `date, ticker, expiry, iv`, or what `Contracts.save` wrote.

    The source is streamed, in any order of rows. Of a chain, only each expiry's strike at the money
    is kept, with the later quotes of every strike that once was.

    Args:
        source: A file, a folder, a zip, a glob, a list of those, or a DataFrame. A file is CSV,
            which may be compressed, Parquet, a workbook or JSON.
        underlying: Share prices, as `read_panel` takes them, for where the source has none. Beside
            a chain they must not be adjusted. Beside a table of volatility they must be.
        columns: The column for a role, where its name is not recognised: `{"date": "asof"}`.
        ticker: The ticker, for files that have no such column and are not named for it.
        date: The date of the quotes, for files that have no such column and are not named for it.
        strike_scale: What strikes are divided by. By default 1,000 for OptionMetrics, and else 1.
        where: Keep the rows with these values, such as `{"ticker": ["KO", "PEP"]}`.
        dayfirst: Whether 01/02/2024 is in February. Needed only if no date settles it.
        duplicates: What to do with different quotes for one date and contract. "last" reads each
            asset's latest time of day, or the last row where no column tells them apart.
        decimal: The decimal mark. Needed only if numbers such as 1,234 leave it open.
        encoding: The encoding of text files. Needed only if names come out wrong.

    Returns:
        The contracts. Their `notes` say what was read, and how many quotes were set aside and why.

    Raises:
        DataError: If the source cannot be read, could be read in more than one way, is over the
            size limit, or is contradicted by `underlying`.
        SettingsError: If an option is not valid.

    Example:
        >>> import pandas as pd
        >>> from meanrev.feeds import read_contracts
        >>> symbols = ["KO260204C00070000", "KO260204P00070000"]
        >>> chain = pd.DataFrame({"symbol": symbols, "bid": 1.55, "ask": 1.65})
        >>> read_contracts(chain, date="2026-01-05").panel().round(2).to_dict("list")
        {'KO': [0.2]}
    """
    options = ChainOptions(
        where={} if where is None else where,
        dayfirst=dayfirst,
        duplicates=duplicates,
        decimal=decimal,
        encoding=encoding,
        columns={} if columns is None else columns,
        ticker=ticker,
        date=date,
        strike_scale=strike_scale,
    )

    def closes(as_traded: bool) -> pd.DataFrame | None:
        how = Options(dayfirst=dayfirst, closes=True, as_traded=as_traded)
        return None if underlying is None else clean_panel(read_source(underlying, how))

    return read_chain(source, closes, options, Notes())


def read_chain(
    source: PathLike | Iterable[PathLike] | pd.DataFrame,
    underlying: Underlying,
    options: ChainOptions,
    notes: Notes,
) -> Contracts:
    """Read any source, and issue its warnings."""
    from meanrev.feeds.chains.assembly import assemble  # and with it pyarrow, which is slow to load

    contracts = assemble(source, underlying, options, notes)
    for warning in contracts.warnings:
        warn(warning, DataWarning, stacklevel=3)
    return contracts
