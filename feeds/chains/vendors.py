"""What vendors call the columns of a chain, and which column of a table plays each role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from meanrev.errors import DataError, SettingsError
from meanrev.feeds.reading.cells.numbers import is_number
from meanrev.feeds.reading.filtering import find_columns
from meanrev.feeds.reading.options import Options
from meanrev.feeds.reading.tables import NoTableError
from meanrev.feeds.reading.vocabulary import is_gap, key_of, text_of
from meanrev.panels.panel import name_some

# Case and punctuation do not count. Where a table has two names for a role, the earlier one wins.
_VENDORS = {
    "OptionMetrics": {
        "expiry": "exdate",
        "right": "cp_flag",
        "bid": "best_bid",
        "ask": "best_offer",
        "iv": "impl_volatility",
        "special": "ss_flag",
        "root": "am_settlement",
        "id": "secid",
    },
    "Cboe DataShop": {
        "date": "quote_date quote_datetime",
        "ticker": "underlying_symbol",
        "bid": "bid_1545 bid_eod",
        "ask": "ask_1545 ask_eod",
        "volume": "trade_volume",
        "share": "active_underlying_price_1545 active_underlying_price",
        "share_bid": "underlying_bid_1545 underlying_bid_eod underlying_bid",
        "share_ask": "underlying_ask_1545 underlying_ask_eod underlying_ask",
    },
    "ORATS": {
        "date": "trade_date",
        "expiry": "expirDate",
        "share": "spot_px stkPx stockPrice",
        "call_bid": "cBidPx callBidPrice",
        "call_ask": "cAskPx callAskPrice",
        "put_bid": "pBidPx putBidPrice",
        "put_ask": "pAskPx putAskPrice",
        "call_volume": "cVolu callVolume",
        "put_volume": "pVolu putVolume",
    },
    "DeltaNeutral": {"date": "DataDate", "share": "underlying_last"},
    "optionsDX": {
        "expiry": "expire_date",
        "call_bid": "c_bid",
        "call_ask": "c_ask",
        "put_bid": "p_bid",
        "put_ask": "p_ask",
        "call_volume": "c_volume",
        "put_volume": "p_volume",
    },
    "DoltHub": {"ticker": "act_symbol", "right": "call_put"},
    "NSE": {
        "date": "TradDt",
        "ticker": "TckrSymb",
        "expiry": "XpryDt expiry_dt",
        "strike": "StrkPric strike_pr",
        "right": "OptnTp option_typ",
        "settlement": "SttlmPric settle_pr",
        "volume": "TtlTradgVol contracts",
        "multiplier": "NewBrdLotQty",
        "share": "UndrlygPric underlying_value",
    },
    "yfinance, and anyone": {
        "date": "date as_of as_of_date snapshot_date pricing_date valuation_date timestamp "
        "datetime quote_time snapshot_time day",
        "ticker": "ticker underlying_ticker underlying asset symbol stock",
        "root": "root option_root",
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
        "last_trade": "lastTradeDate",
        "multiplier": "multiplier contract_size lot_size",
        "share": "underlying_price underlying_close share_price spot spot_price underlying stock",
        "iv": "iv implied_volatility implied_vol imp_vol ivol atm_iv atm_vol volatility vol",
    },
}
_NAMES: dict[str, list[str]] = {"symbol": []}  # which is known by its cells, whatever its name
for _vendor in _VENDORS.values():
    for _role, _names in _vendor.items():
        _NAMES.setdefault(_role, []).extend(map(key_of, _names.split()))
_NAMES["root"].reverse()  # a root says more than the hour of settlement

LEGS = ("call_bid", "call_ask", "put_bid", "put_ask")
_PRICES = (LEGS, ("bid", "ask"), ("settlement",), ("last",))
_VOLUMES = ("volume", "call_volume", "put_volume", "last_trade")
TEXTS = ("date", "ticker", "id", "root", "special", "symbol", "expiry", "right", "last_trade")
# An OCC symbol up to its strike: AAPL260116C, O:AAPL260116C, or "AAPL  260116C".
SYMBOL_HEAD = re.compile(r"[-.]?(?:O:)?([A-Z][A-Z\d./]*?)[ _]*(\d\d)(\d\d)(\d\d)([CP])", re.I)
_SYMBOL = re.compile(rf"{SYMBOL_HEAD.pattern}\d+(\.\d+)?", re.I)


@dataclass(frozen=True)
class ChainOptions(Options):
    """The keywords of `read_contracts`, checked."""

    columns: Mapping[str, str] = field(default_factory=dict)
    ticker: str | None = None
    date: object = None
    strike_scale: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        scale = self.strike_scale
        checks = {
            "columns": (
                isinstance(self.columns, Mapping) and set(self.columns) <= set(_NAMES),
                f"a mapping to columns' names from some of {', '.join(_NAMES)}",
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


@dataclass(frozen=True)
class Layout:
    """The position of each column that is read.

    Attributes:
        roles: By role. `spare_share` stands in where `share` is empty.
        filters: For each column that `where` names, the values wanted.
        strike_scale: What the strikes as written are divided by.
    """

    names: Sequence[str]
    roles: dict[str, int]
    filters: dict[int, object]
    strike_scale: float

    @property
    def numbers(self) -> set[int]:
        return {at for role, at in self.roles.items() if role not in TEXTS} - self.texts

    @property
    def extras(self) -> set[int]:
        """The columns that no price depends on, in which a bad cell is no reason to refuse."""
        quoted = self.roles.keys() & {"bid", "call_bid"}
        return {at for role, at in self.roles.items() if quoted and role in _VOLUMES}

    @property
    def texts(self) -> set[int]:
        return {at for role, at in self.roles.items() if role in TEXTS} | set(self.filters)


def columns_hint(role: str) -> str:
    return f"columns={{{role!r}: 'NAME'}} (--contracts-columns {role}=NAME)"


def count_known(names: Sequence[str], options: ChainOptions) -> int:
    """How many of a row's cells name a role. The header is the row with the most."""
    known = {key for keys in _NAMES.values() for key in keys}
    return len(set(map(key_of, names)) & (known | {key_of(x) for x in options.columns.values()}))


def find_layout(
    names: Sequence[str], sample: Sequence[Sequence[object]], label: str, options: ChainOptions
) -> Layout:
    """`sample` is the first rows, by which `symbol` and `underlying` show what they hold."""
    keys = list(map(key_of, names))
    cells = [
        [x[at] for x in sample if at < len(x) and not is_gap(x[at])] for at in range(len(keys))
    ]
    symbols = [at for at, x in enumerate(cells) if any(_SYMBOL.fullmatch(text_of(y)) for y in x)]
    named = {role: _named(names, x, "columns", label) for role, x in options.columns.items()}

    def suits(role: str, at: int) -> bool:
        numeric = any(map(is_number, cells[at]))
        if at in symbols or at in named.values():
            return False
        if keys[at] in ("underlying", "stock"):
            return numeric == (role == "share")
        if keys[at] == "vol":  # a volume is a whole number, and a volatility seldom is
            counts = all(re.fullmatch(r"\d+([, ]\d{3})*(\.0)?", text_of(x)) for x in cells[at])
            return bool(cells[at]) and counts == (role == "volume")
        if role in _VOLUMES and keys.count(keys[at]) > 1 and "bid" in roles:
            return False
        return numeric or not cells[at] if role == "multiplier" else True  # yfinance has REGULAR

    roles = {"symbol": symbols[0]} if symbols else {}
    for role, known in _NAMES.items():
        found = [at for key in known for at, x in enumerate(keys) if x == key and suits(role, at)]
        roles |= dict(
            zip((role, "spare_share") if role == "share" else (role,), found, strict=False)
        )
    roles = _needed(roles | named, set(named))
    for role, at in roles.items():
        if keys.count(keys[at]) > 1 and role not in named and at not in symbols:
            raise DataError(f"{label}: two columns are called {names[at]!r}. Rename or drop one.")
    if lacking := _lacking(roles):
        raise NoTableError(
            f"{label}: no column was found for the {lacking} among "
            f"{name_some(filter(None, names), 20) or 'its unnamed columns'}. A chain needs an "
            "expiry, a strike, call or put, and a bid and ask or a settlement price; a table of "
            f"volatility needs an expiry and an iv. Name the column with {columns_hint(lacking)}."
        )
    filters = {_named(names, name, "where", label): x for name, x in options.where.items()}
    in_thousandths = {"strikeprice", "cpflag", "exdate"} <= set(keys)  # OptionMetrics
    in_thousandths &= "strike" in roles and keys[roles["strike"]] == "strikeprice"
    return Layout(names, roles, filters, options.strike_scale or (1000 if in_thousandths else 1))


def _named(names: Sequence[str], name: str, option: str, label: str) -> int:
    found = find_columns(list(names), name)
    if len(found) != 1:
        raise DataError(
            f"{label}: {option} (--contracts-{option}) names {name!r}, but there is "
            f"{'more than one' if found else 'no'} such column. The columns are "
            f"{name_some(filter(None, names), 20)}."
        )
    return found[0]


def _needed(roles: dict[str, int], named: set[str]) -> dict[str, int]:
    """With one kind of price: the kind that the caller named, or else the best."""
    unused = {"iv", *(role for kind in _PRICES for role in kind)}
    if roles.keys() & {"strike", "symbol", "right"}:
        kinds = [kind for kind in _PRICES if set(kind) <= roles.keys()]
        kinds.sort(key=lambda kind: named.isdisjoint(kind))
        # Half a quote is a column that was not recognised, and no reason to use stale trades.
        halved = ("bid" in roles) != ("ask" in roles) and named.isdisjoint(("settlement", "last"))
        unused -= {"bid", "ask"} if halved else set(kinds[0] if kinds else ())
    else:
        unused = unused - {"iv"} | {"root", "multiplier", "special", *_VOLUMES}
    unused |= {"call_volume", "put_volume"} if "call_bid" in unused else {"right", "volume"}
    if "bid" in unused or "volume" not in roles:
        unused.add("last_trade")
    if "share" in named:
        unused |= {"spare_share", "share_bid", "share_ask"}
    return {role: at for role, at in roles.items() if role not in unused}


def _lacking(roles: dict[str, int]) -> str | None:
    if "iv" in roles:
        return None if "expiry" in roles else "expiry"
    if not roles.keys() & {"strike", "symbol", "right"}:
        return "iv" if "expiry" in roles else "strike"
    needed = [] if "symbol" in roles else ["expiry", "strike"]
    if "call_bid" not in roles:
        needed += [] if "symbol" in roles else ["right"]
        needed += [] if roles.keys() & {"settlement", "last"} else ["bid", "ask"]
    return next((role for role in needed if role not in roles), None)
