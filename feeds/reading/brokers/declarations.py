"""What brokers call their columns, sections and options. To add one, list it in `BROKERS`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from meanrev.feeds.reading.vocabulary import key_of


@dataclass(frozen=True)
class Broker:
    """One broker's words. A file need not say whose it is, since all are tried on every file.

    Names are regular expressions, matched whole, in lower case with no spaces or punctuation.

    Attributes:
        columns: The names of the columns in each role. `_COMMON` has every role but
            "harmless", which is for a column that changes nothing.
        sections: Headings over what is "held", and over "activity" such as trades. What is under
            a "report" is passed over, unless it has a column of quantities.
        balances: The labels of rows that are no positions, such as cash.
        options: Spellings of an option, with the groups of those in `_COMMON`, and perhaps a
            `multiplier` and a mark that it is `weekly`.
        outline: Columns that together mark a table in which rows stand under their ticker's row.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    sections: Mapping[str, str] = field(default_factory=dict)
    balances: str = ""
    options: tuple[str, ...] = ()
    outline: tuple[str, ...] = ()


_ROOT = (
    r"(?P<prefix>[-.])?(?:O:)?"
    r"(?P<root>(?!\d+ (?!\d{6}[CP]))\^?[A-Z\d][\w./&-]*?(?: [A-Z]{2} Equity)?)"
)
_EXPIRY = (
    r"(?P<expiry>\d\d? ?[A-Z]{3} ?\d\d(?:\d\d)?|\d\d?/\d\d?/\d{2,4}|[A-Z]{3} \d\d?,? '?\d{2,4}|"
    r"[A-Z]{3}\d\d?'\d\d|\d{4}-\d\d-\d\d|\d{8})"
)
_STRIKE = r"\$?(?P<strike>(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?)"
_RIGHT = r"(?P<right>CALLS?|PUTS?|CE|PE|C|P)"
_OCC = rf"{_ROOT} ?(?P<yymmdd>(?<!_)\d{{6}}|\d{{6}}(?=.\d{{8}}))(?P<right>[CP]){_STRIKE}"

_COMMON = Broker(
    columns={
        "quantity": r"(net)?(quantity|qty)|position|pos|contracts|shares|units|size|held",
        "name": r"(security)?descr(iption)?|contract(name)?|option(code)?|occ|osi|localsymbol",
        "underlying": r"underlying(symbol|ticker)?",
        "root": r"root(symbol)?|tradingclass",
        "strike": r"(option)?(strike|strk)(price|pric|pr|px)?|exerciseprice",
        "expiry": r"(exp|expir|expiry|expire|expires|expiration|maturity|xpry)(date|dt|day)?",
        "multiplier": r"mult|(trade|contract)?(value)?multiplier",
        "side": r"(pos|position|quantity|trade)?(side|direction|sign)|longshort|ls|buysell|bs|"
        r"heldwritten",
        "status": r"(position)?(status|state)",
        "account": r"(client)?(account|acct)(id|number|no|name)?|subaccount|portfolio|konto|"
        r"asof(date)?",
        "date": r"date",
        "price": r"(last|mark|market|current|close|closing)(price)?|(share)?price",
        "value": r"(market|mkt|mark|current|position)?val(ue)?",
        "trade": r"(order|trade|exec)(id|type)|order(no|status|qty|quantity)?|limit(price)?|"
        r"transactiontype|transcode|filled(qty|quantity)?|tif|timeinforce|"
        r"(sales?|gross|net|total)?proceeds",
        "deal": r"action|activity|transaction|(trade|fill|settle|settlement)?(date|time)+",
        "type": r"cp(flag)?|callput|putcall|right|kind|optntp|.*(type|class|category)",
    },
    sections={
        "activity": r".*(trades|orders|history|transactions|transfers|activity|executions|fills|"
        r"watchlist)|dividends",
        "report": r"cash(balances?)?|balances|accountsummary",
    },
    balances=r"cash(balances?)?|net(liquidat\w+|accountvalue)|buyingpower",
    options=(
        _OCC,
        rf"{_ROOT}[ -]{_EXPIRY}[ -]{_STRIKE}[ -]?{_RIGHT}",
        rf"{_ROOT} {_EXPIRY} {_RIGHT} ?{_STRIKE}",
    ),
)

BROKERS = {
    "any": _COMMON,
    "Alpaca": Broker(columns={"harmless": r"assetmarginable|qtyavailable"}),
    "Bloomberg": Broker(
        options=(rf"{_ROOT}(?: [A-Z]{{2}})? {_EXPIRY} {_RIGHT}{_STRIKE} (?:Equity|Index)",),
    ),
    "Fidelity": Broker(balances=r"pendingactivity"),
    "Interactive Brokers": Broker(
        columns={
            "name": r"financialinstrument(description)?",
            "expiry": r"lasttrad(ingday|edate)(orcontractmonth)?",
            "account": r"reportdate",
            "trade": r"tprice|paydate",
            "harmless": r"header|(long|short)?openpositions|datadiscriminator|levelofdetail|"
            r"liquidatelast|model|issuer|(underlying)?conid|figi",
        },
        options=(rf".*\[{_OCC} (?P<multiplier>\d+)\]",),
    ),
    "Schwab": Broker(
        columns={
            "quantity": r"qtyquantity",
            "value": r"mktvalmarketvalue",
            "harmless": r"reinvest.*|inthemoney|itm",
        },
        balances=r"cashcashinvestments",
    ),
    "TD Ameritrade": Broker(
        options=(rf"{_ROOT}_(?P<mmdd>(?:0\d|1[0-2])\d\d)(?P<yy>\d\d){_RIGHT}{_STRIKE}",),
    ),
    "thinkorswim": Broker(
        columns={"trade": r"exectime|timeplaced|poseffect"},
        sections={
            "held": r"none|unallocated|others|group.*",
            "report": r"profitsandlosses|.*statements|forexaccountsummary",
        },
        balances=r"cashsweepvehicle|overallplytd|bpadjustment|overnightfuturesbp|availabledollars",
        options=(
            r"(?P<multiplier>\d+) (?P<weekly>\((?:Weeklys|Quarterlys)\) )?"
            rf"{_EXPIRY}(?: \[[AP]M\])? {_STRIKE} {_RIGHT}",
        ),
        outline=("instrument", "qty", "days"),
    ),
}

# The roots of an index's other options. thinkorswim writes them as the index's "Weeklys".
WEEKLY_ROOTS = {"SPX": "SPXW", "NDX": "NDXP", "RUT": "RUTW", "VIX": "VIXW"}
# In capitals, SUM is a ticker and TOTAL may begin a company's name.
_TOTAL = re.compile(
    r"(?i:.*\b(sub)?totals?\W*|average|(sub)?totals? (for|in|of) .*)|Sum|(Subt|T)otals?\b.*"
)
SPELLINGS = [re.compile(text, re.I) for broker in BROKERS.values() for text in broker.options]
ROLES = tuple(dict.fromkeys(role for broker in BROKERS.values() for role in broker.columns))


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """The role of the column of this name. An earlier role in `ROLES` comes first."""
    key, brokers = key_of(name), BROKERS.values()
    found = (x for x in ROLES for one in brokers if re.fullmatch(one.columns.get(x, ""), key))
    role = next(found, None) if key else None
    return None if role == "quantity" and re.search(r"[%$\u20ac\u00a3\u00a5]", name) else role


def section_of(heading: str) -> str | None:
    """What a broker puts under this heading: "held", "activity" or "report"."""
    key = key_of(heading)
    declared = (pair for broker in BROKERS.values() for pair in broker.sections.items())
    return next((kind for kind, pattern in declared if re.fullmatch(pattern, key)), None)


def is_balance(label: str) -> bool:
    """Whether a row of this label is cash or a total."""
    if _TOTAL.fullmatch(label):
        return True
    return any(x.balances and re.fullmatch(x.balances, key_of(label)) for x in BROKERS.values())


def is_outline(names: list[str]) -> bool:
    """Whether the rows under this header stand under their ticker's row."""
    keys = set(map(key_of, names))
    return any(broker.outline and keys >= set(broker.outline) for broker in BROKERS.values())
