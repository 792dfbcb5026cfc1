"""What a symbol says of an option, and whether one that cannot be read may be an option's."""

import re
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from meanrev.feeds.reading.brokers.declarations import SPELLINGS, WEEKLY_ROOTS
from meanrev.feeds.reading.cells.stamps import PLAIN, Stamp, parse_stamp
from meanrev.feeds.reading.lists.listings import Assets

TICKER = re.compile(r"[/$^]?[A-Z][A-Z\d./:]{0,11}")
_WORD = r"\b(CALL|PUT|STRADDLE|STRANGLE)S?\b"
_OPTION_LIKE = re.compile(rf"\d{{5}}[CP]|\d ?(C|P|CE|PE)$|{_WORD}.*\d|\d.*{_WORD}", re.I)
_AFTER_TICKER = re.compile(r"\d.*\d.*\d|\W(CALL|PUT|OPTION|STRADDLE)S?\b", re.I)
_FUND = re.compile(r"\b(ETF|ETN|FUND|FD|TRUST|COVERED CALL|PUT ?WRITE)\b", re.I)
_TERMS = re.compile(
    r"\d/\d|\$\d|\bEXP|\d ?(CALL|PUT|C|P)$|\d{5}[CP]|^(CALL|PUT)\b|"
    r"(?<![A-Z])(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC) ?\d",
    re.I,
)
_INDICES = {*WEEKLY_ROOTS, *WEEKLY_ROOTS.values(), "NIFTY", "BANKNIFTY"} - {"VIX", "VIXW"}


class OptionSymbol(NamedTuple):
    """What a symbol spells. `kind` is "call" or "put".

    Attributes:
        root: Empty if the symbol leaves it to a row above.
        or_strike: The strike if its digits are thousandths, where that too is likely.
    """

    root: str
    kind: str
    expiry: pd.Timestamp
    strike: float
    or_strike: float | None
    multiplier: float | None
    weekly: bool


@lru_cache(maxsize=4096)
def parse_option(text: str, dayfirst: bool | None = None) -> OptionSymbol | None:
    """An OCC symbol, or a broker's spelling of one. US brokers put the month before the day."""
    match = next(filter(None, (pattern.fullmatch(text) for pattern in SPELLINGS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    packed, digits, root = parts.get("yymmdd"), parts["strike"], parts.get("root", "").upper()
    day = packed or parts.get("yy", "") + parts.get("mmdd", "")
    spaced = re.sub(r"^([A-Za-z]{3}) ?(\d+,?) ?'", r"\1 \2 ", parts.get("expiry", ""))
    stamp = parse_stamp(f"20{day}" if day else spaced)
    if stamp is None:
        return None
    if stamp.form != PLAIN and (dayfirst or stamp.month > 12):
        stamp = Stamp(PLAIN, stamp.year, stamp.day, stamp.month)
    try:
        expiry = pd.Timestamp(stamp.year, stamp.month, stamp.day)
    except ValueError:
        return None
    strike, other = float(digits.replace(",", "")), None
    if packed and re.fullmatch(r"\d{8,}", digits):
        strike /= 1000
    elif packed and not parts.get("prefix") and re.fullmatch(r"0\d+|\d[05]00|\d{4,}0", digits):
        # Some write thousandths with no padding. An index does have strikes in the thousands.
        other = None if root in _INDICES and strike < 100_000 else strike / 1000
    kind = "call" if parts["right"][0] in "Cc" else "put"
    multiplier = float(parts.get("multiplier", 0)) or None
    return OptionSymbol(root, kind, expiry, strike, other, multiplier, bool(parts.get("weekly")))


def looks_like_option(text: str, assets: Assets, *, symbol: bool) -> bool:
    """Whether a symbol or a description may be an option's, in a spelling that is not known."""
    if text in assets:
        return False
    ticker = re.match(r"\W*([^\W\d_]*)", text)
    if symbol and ticker and ticker[1] in assets and _AFTER_TICKER.search(text):
        return True
    return bool(_OPTION_LIKE.search(text) and (_TERMS.search(text) or not _FUND.search(text)))
