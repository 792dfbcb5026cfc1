"""How exposure to a series is really held: in the series itself, or in hedged straddles."""

from meanrev.arrays import Floats
from meanrev.trading.holdings.protocol import Holdings
from meanrev.trading.holdings.series import SeriesHoldings
from meanrev.trading.holdings.straddles import StraddleHoldings
from meanrev.trading.market import Bar


def holdings_for(first: Bar, accounts: int, lots: Floats | None) -> Holdings:
    """Empty holdings of the kind that this bar offers."""
    kind = SeriesHoldings if first.straddles is None else StraddleHoldings
    return kind(first, accounts, lots)
