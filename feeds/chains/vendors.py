"""What each vendor calls the columns of a chain, and the caller's answers to what is left open."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from meanrev.errors import SettingsError
from meanrev.feeds.reading.options import Options
from meanrev.feeds.reading.vocabulary import key_of, text_of


@dataclass(frozen=True)
class Vendor:
    """How one vendor writes a chain.

    Attributes:
        names: For each role, its names, which any table may use. Case and punctuation do not count.
        known_by: The columns that mark a table as this vendor's. Only then does the rest apply.
        strike_scale: What the strikes are divided by.
        symbols: A pattern for option symbols of its own, which are then not taken for tickers.
        above: For each role that the lines above the header give, a pattern for its value.
    """

    names: Mapping[str, str]
    known_by: str = ""
    strike_scale: float = 1
    symbols: str | None = None
    above: Mapping[str, str] = field(default_factory=dict)


# Where a table has two names for a role, the earlier one wins.
VENDORS = {
    "OptionMetrics": Vendor(
        {
            "expiry": "exdate",
            "right": "cp_flag",
            "bid": "best_bid",
            "ask": "best_offer",
            "iv": "impl_volatility",
            "special": "ss_flag",
            "id": "secid",
        },
        known_by="strike_price cp_flag exdate",
        strike_scale=1000,
        symbols=r"\S+\.\w\w",  # before 2010: MSQ.AE
    ),
    "Cboe DataShop": Vendor(
        {
            "date": "quote_date quote_datetime",
            "ticker": "underlying_symbol",
            "bid": "bid_1545 bid_eod",
            "ask": "ask_1545 ask_eod",
            "volume": "trade_volume",
            "share": "active_underlying_price_1545 active_underlying_price",
            "share_bid": "underlying_bid_1545 underlying_bid_eod underlying_bid",
            "share_ask": "underlying_ask_1545 underlying_ask_eod underlying_ask",
        }
    ),
    "Cboe's quote table": Vendor(
        {},
        known_by="Calls Puts LastSale",
        above={"date": r"Date: *(\w+ \d+, \d{4})", "share": r"Last: *(\d+\.\d+)"},
    ),
    "ORATS": Vendor(
        {
            "date": "trade_date",
            "expiry": "expirDate",
            "share": "spot_px stkPx stockPrice",
            "call_bid": "cBidPx callBidPrice",
            "call_ask": "cAskPx callAskPrice",
            "put_bid": "pBidPx putBidPrice",
            "put_ask": "pAskPx putAskPrice",
            "call_volume": "cVolu callVolume",
            "put_volume": "pVolu putVolume",
        }
    ),
    "DeltaNeutral": Vendor({"date": "DataDate", "share": "underlying_last"}),
    "optionsDX": Vendor(
        {
            "time": "quote_readtime",
            "expiry": "expire_date",
            "call_bid": "c_bid",
            "call_ask": "c_ask",
            "put_bid": "p_bid",
            "put_ask": "p_ask",
            "call_volume": "c_volume",
            "put_volume": "p_volume",
        }
    ),
    "DoltHub": Vendor({"ticker": "act_symbol", "right": "call_put"}),
    "NSE": Vendor(
        {
            "date": "TradDt",
            "ticker": "TckrSymb",
            "expiry": "XpryDt expiry_dt",
            "strike": "StrkPric strike_pr",
            "right": "OptnTp option_typ",
            "settlement": "SttlmPric settle_pr",
            "volume": "TtlTradgVol contracts",
            "multiplier": "NewBrdLotQty",
            "share": "UndrlygPric underlying_value",
        }
    ),
    "anyone": Vendor(
        {
            "date": "date as_of as_of_date snapshot_date pricing_date valuation_date timestamp "
            "datetime quote_time snapshot_time day",
            "time": "quote_datetime quote_time snapshot_time timestamp datetime time time_of_day",
            "ticker": "ticker underlying_ticker underlying asset symbol stock ticker_symbol "
            "stock_symbol",
            "root": "option_root root am_settlement",
            "expiry": "expiry expiration expiry_date expiration_date exp_date exp maturity",
            "strike": "strike strike_price exercise_price",
            "right": "right option_type put_call opt_type contract_type cp type kind side",
            "bid": "bid bid_price",
            "ask": "ask ask_price offer",
            "call_bid": "call_bid",
            "call_ask": "call_ask",
            "put_bid": "put_bid",
            "put_ask": "put_ask",
            "settlement": "settlement settlement_price settle settle_price mid mid_price mark",
            "last": "close last last_price price",
            "volume": "volume total_volume traded_volume option_volume vol",
            "multiplier": "multiplier contract_size lot_size",
            "share": "underlying_price underlying_close share_price spot spot_price underlying "
            "stock",
            "iv": "iv implied_volatility implied_vol imp_vol ivol atm_iv atm_vol volatility vol",
        }
    ),
    "yfinance": Vendor({"last_trade": "lastTradeDate"}),
    "IVolatility": Vendor(
        {"expiry": "option_expiration", "share": "unadjusted_stock_price stock_price_close"}
    ),
    "Deribit": Vendor({"bid": "best_bid_price", "ask": "best_ask_price"}),
}
NAMES: dict[str, list[str]] = {"symbol": []}  # which is known by its cells, whatever its name
for _vendor in VENDORS.values():
    for _role, _names in _vendor.names.items():
        NAMES.setdefault(_role, []).extend(map(key_of, _names.split()))


def vendor_of(keys: list[str]) -> Vendor:
    """The one that a table's columns, as `key_of` gives them, mark it as from."""
    marked = (x for x in VENDORS.values() if x.known_by)
    own = (x for x in marked if all(key_of(name) in keys for name in x.known_by.split()))
    return next(own, VENDORS["anyone"])


def columns_hint(role: str, name: str = "NAME") -> str:
    flag = f'"{role}={name}"' if " " in name else f"{role}={name}"
    return f"columns={{{role!r}: {name!r}}} (--contracts-columns {flag})"


@dataclass(frozen=True)
class ChainOptions(Options):
    """The keywords of `read_contracts`, checked. `every_column` is for a second look at rows."""

    columns: Mapping[str, str] = field(default_factory=dict)
    ticker: str | None = None
    date: object = None
    strike_scale: float | None = None
    every_column: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        scale = self.strike_scale
        checks = {
            "columns": (
                isinstance(self.columns, Mapping) and set(self.columns) <= set(NAMES),
                f"a mapping to columns' names from some of {', '.join(NAMES)}",
            ),
            "ticker": (self.ticker is None or bool(text_of(self.ticker)), "a name"),
            "duplicates": (self.duplicates != "mean", "'error', 'first' or 'last'"),
            "strike_scale": (
                scale is None or (isinstance(scale, int | float) and 0 < scale < 1e9),
                "a positive number",
            ),
        }
        for name, (valid, expected) in checks.items():
            if not valid:
                raise SettingsError(
                    f"{name} (--contracts-{name.replace('_', '-')}) must be {expected}, not "
                    f"{getattr(self, name)!r}."
                )
