# ruff: noqa: RUF001 - Cyrillic and Greek letters are meant
"""What vendors call their columns, and how they spell a gap."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

import pandas as pd

from meanrev.system.files import as_plain_text

# How surely a name means the column that is looked for. The lowest is surest.
Ranking = Callable[[str], int | None]


@lru_cache(maxsize=4096)
def words_of(name: str) -> str:
    """A column's name as lower-case words: `impliedVol_30` is `implied vol 30`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


def key_of(name: str) -> str:
    """The form in which column names are compared."""
    return words_of(name).replace(" ", "")


def _listed(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _keys(*texts: str) -> tuple[str, ...]:
    return tuple(key_of(word) for text in texts for word in text.split())


GAPS = frozenset(
    (
        *("", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014"),
        *_listed("n/a n.a. n.a na nan -nan nat nd <na> null none nil missing \\n"),
        *_listed("#na #nv #n/d #value! #div/0! #ref! #num! #name? #null!"),
    )
)

# Names in other languages. Short Latin words that may be tickers (MAX, ALTO) are left out: `shapes`
# knows a bar by its numbers, whatever its columns are called.
_FOREIGN_DATE = """
    日期 交易日期 交易日 日付 日付け 年月日 取引日 日時 날짜 일자 거래일 거래일자 기준일 일시
    дата ημερομηνία tarih tanggal ngày 年月 月份 년월
"""
_FOREIGN_TIME = (
    "zeit uhrzeit heure hora orario tijd czas saat 时间 時間 交易时间 時刻 시간 시각 время"
)
_FOREIGN_CODE = """
    代码 股票代码 证券代码 合约代码 代碼 代號 股票代號 股票代碼 證券代號 證券代碼
    コード 銘柄コード 証券コード 종목코드 단축코드 티커 тикер код
"""
_FOREIGN_SECTOR = (
    "行业 所属行业 板块 行業 產業 產業別 業種 セクター 업종 업종명 섹터 сектор отрасль"
)

_FOREIGN_IMPLIED = "隐含波动率 隱含波動率 내재변동성"
_FOREIGN_CLOSE = """
    schluss schlusskurs clôture fermeture cierre chiusura fechamento slotkoers zamknięcie
    kapanış
    收盘 收盘价 今收盘 收市价 收盤 收盤價 收市 收市價 終値 종가 закрытие ценазакрытия κλείσιμο
"""
_FOREIGN_ADJUSTED = (
    "复权收盘价 前复权收盘价 后复权收盘价 還原收盤價 調整後終値 終値調整値 수정종가 수정주가"
)
_FOREIGN_LAST = "zuletzt dernier último 最新价 现价 最新價 成交價 成交价 現在値 현재가 последняя"
_FOREIGN_PRICE = "kurs 价格 價格 中间价 中間價 価格 株価 仲値 가격 цена"
_FOREIGN_SETTLEMENT = (
    "结算价 今结算 結算價 清算値 清算値段 清算価格 정산가 расчетнаяцена abrechnungspreis"
)

_FOREIGN_BID = "geldkurs 买价 买入价 买一价 買價 買入價 買進價 買気配 買値 매수호가 매수가 покупка"
_FOREIGN_ASK = "briefkurs 卖价 卖出价 卖一价 賣價 賣出價 売気配 売値 매도호가 매도가 продажа"
_FOREIGN_OTHER_FIELDS = """
    eröffnung eröffnungskurs tageshoch tagestief volumen ouverture plushaut plusbas apertura
    abertura máximo mínimo máxima mínima massimo otwarcie najwyższy najniższy wolumen
    erster hoch tief stücke stuecke açılış yüksek düşük hacim
    开盘 开盘价 今开盘 开市价 最高 最高价 最低 最低价 高 低 前收盘 前收盘价 昨收 昨收盘 前结算价
    成交量 交易量 成交额 成交金额 涨跌 涨跌额 涨跌幅 振幅 换手率 总市值 流通市值 持仓量
    開盤 開盤價 開市 開市價 最高價 最低價 成交股數 成交金額 成交筆數 漲跌 漲跌幅 漲跌價差
    始値 高値 安値 出来高 売買高 売買代金 前日比 変化率 建玉
    시가 고가 저가 거래량 거래대금 대비 전일비 등락률 변동 시가총액 상장주식수
    открытие откр ценаоткрытия максимум макс минимум мин объём изм άνοιγμα υψηλό χαμηλό όγκος
"""

# Each list is in order of preference.
_DATES = _listed(
    "date tradedate tradingdate quotedate observationdate pricedate datadate asofdate dates "
    "datetime timestamp datum fecha data asof tradingday day dt time period month week"
)
# These yield to any name with "date" in it.
_LESSER_DATES = _keys(
    _FOREIGN_DATE,
    "dlycaldt mthcaldt caldt yyyymmdd dtyyyymmdd opentime timeopen starttime startat "
    "klineopentime candlebegintime timeperiodstart yyyymm yearmonth yearmo "
    "时间 時間 交易时间 время",
)
_TIMES = frozenset(_keys("time quotetime tradetime hour utc gmt", _FOREIGN_TIME))
_OTHER_DATES = re.compile(r"expir|^exp|^ex ?d|matur|settle|earning|added|start|end|updat|creat")
_EX_DATE = re.compile(
    r"(div(idend)?)?ex(div(idend)?|(or)?eff(ective)?)?(date|dt|day)|exdiv(idend)?"
)
_REPORT_DATE = re.compile(
    r"(next)?(report(ed|ing)?|earnings?|announce(d|ment)?|release|event)+(date|day)(time)?|"
    r"anndats(act)?|rdq"
)
# What calendars give beside the day on which a price moves: periods, records and payments.
_SIDE_DATES = re.compile(
    r"fiscal|period|ending|quarter|updat|creat|datadate|last year|previous|record|\bpay|declar|"
    r"\b(pends|fpedats|(act|rev)(dats|tims)|apdedateq|[fp]dateq|dclrdt|rcrddt)\b"
)
_TICKERS = _keys(
    "oftic officialticker",  # beside these, `ticker` is a vendor's own code
    "ticker symbol tickersymbol actsymbol underlyingsymbol underlying tickers symbols sym tic ric "
    "asset instrument stock secid permno gvkey isin cusip sedol security root code series "
    "seriesid name company id",
    _FOREIGN_CODE,
)
# These may be numbers; under any other name, only text is taken for tickers.
NUMERIC_TICKERS = frozenset(
    _keys("ticker symbol secid permno gvkey cusip sedol code", _FOREIGN_CODE)
)
SECTORS = frozenset(_keys(_FOREIGN_SECTOR))
COUNTERS = frozenset(_listed("index level0 id row no nr n"))
CALENDAR_PARTS = frozenset(_listed("year quarter month week weekday day dayofweek"))
QUALIFIERS = frozenset(
    _listed(
        "source vendor cpflag callput putcall right type optiontype side field variable measure "
        "tenor term exchange currency sector industry status flag note notes comment"
    )
)

# Opendoor and Lowe's.
TICKERS_LIKE_FIELDS = frozenset(("OPEN", "LOW"))

IMPLIED, CLOSE, ADJUSTED, LAST, PRICE, VALUE, INDICATIVE, VOLATILITY, OTHER_FIELD = range(9)

_IMPLIED = re.compile(r"\b(atm|call|put)?iv(ol|m|atm)?(\d+[dmy]?)?\b|\bimp(l|lied)? ?vol|implied")
_DERIVED = re.compile(
    r"\b(open|high|low|bid|ask|rank|ivr|percentile|pctl|change|chg|skew|spread|ratio|slope|"
    r"z ?score|prev|previous|strike|premium|move|date|flag|min|max|std)\b"
)
_SETTLEMENTS = _keys(
    "settle settlement pxsettle settleprice settlementprice settlepr settlepx sett settprice "
    "sttlmpric dailysettlementprice",
    _FOREIGN_SETTLEMENT,
)
_FOREIGN_SIDES = dict.fromkeys(_keys(_FOREIGN_BID), "bid") | dict.fromkeys(
    _keys(_FOREIGN_ASK), "ask"
)
_RANKED = {
    OTHER_FIELD: (*_FOREIGN_SIDES, *_keys(_FOREIGN_OTHER_FIELDS)),
    VOLATILITY: _keys("vol volatility sigma"),
    INDICATIVE: (
        *_SETTLEMENTS,
        *_keys("midprice midpx midpoint midquote midclose markprice altprc"),
    ),
    VALUE: _keys("value values level obsvalue wert"),
    PRICE: _keys("price prc dlyprc mthprc mid pxmid", _FOREIGN_PRICE),
    LAST: _keys("last lastprice pxlast settle settlement pxsettle", _FOREIGN_LAST),
    ADJUSTED: _keys("adjclose adjustedclose closeadj adjusted", _FOREIGN_ADJUSTED),
    CLOSE: _keys("close closing closeprice closingprice closelast pxclose", _FOREIGN_CLOSE),
    IMPLIED: _keys(_FOREIGN_IMPLIED),
}
_RANKS = {key: rank for rank, keys in _RANKED.items() for key in keys}
_QUOTE = re.compile(
    r"(?:px|best|open|high|low|close)?(bid|ask|offer)"
    r"(?:price|px|rate|quote|size|qty|volume|open|high|low|close)?0?1?"
)
# Tickers too, unless they come as a pair.
_PAIRED_SIDES = {"buy": "bid", "sell": "ask", "geld": "bid", "brief": "ask"}
_OTHER_FIELDS = re.compile(
    r"(px|adj)?(open|high|low|bid|ask|volume)(price)?|openint(erest)?|oi|vwap|turnover|change|chg|"
    r"pctchange|returns?|dividends?|stocksplits|capitalgains|[hr]v\d*d?|(hist|real)\w*vol\w*|"
    r"delta|gamma|vega|theta|strike|days|dte|skew|calls?|puts?|atm|tickvol(ume)?|realvolume|"
    r"(quote|base|takerbuy)\w*volume|numberoftrades"
)
_BLOOMBERG_TICKER = re.compile(r"\S+( [A-Z]{2})? (Equity|Index|Comdty|Curncy)")
_TICKER_SHAPE = re.compile(r"\^?[A-Za-z0-9]{1,6}([./=-][A-Za-z]{1,3})?")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")


def text_of(cell: object) -> str:
    """A cell as a name: trimmed, in one Unicode form, and with 30.0 as 30."""
    if isinstance(cell, str):
        text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())
        text = text if text.isascii() else text.translate(_FULL_WIDTH)
        # An apostrophe keeps a spreadsheet from running a formula, or dropping a code's zeros.
        guarded = text.startswith("'") and (as_plain_text(text[1:]) == text or text[1:].isdigit())
        return text[1:] if guarded else text
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    return str(cell).removesuffix(".0")


def is_gap(cell: object) -> bool:
    """Whether a cell says that it has no value."""
    text = text_of(cell).casefold()
    return text in GAPS or text.startswith("#n/a")


def date_rank(name: str) -> int | None:
    """How surely a name means the date of observation (0 is surest), or None if it does not."""
    if key_of(name) in _DATES:
        return _DATES.index(key_of(name))
    words = words_of(name).split()
    if len(words) <= 4 and {"date", "datetime", "timestamp"} & set(words):
        return None if is_other_date(name) else len(_DATES)
    key = _bare_key(name)
    return len(_DATES) + 1 + _LESSER_DATES.index(key) if key in _LESSER_DATES else None


def may_name_counts(name: str) -> bool:
    """Whether Unix times or months under this name, for want of other dates, are the dates."""
    pattern = r"|t|m?ts|ym|id|name|start|.*(time|\b(unix|epoch|month|ts))\b.*"
    return bool(re.fullmatch(pattern, words_of(name))) or date_rank(name) is not None


def is_plain_date(name: str) -> bool:
    """Whether a name means the date of observation, and says no more."""
    return key_of(name) in _DATES or _bare_key(name) in _LESSER_DATES


def is_time(name: str) -> bool:
    """Whether a name means the time of day."""
    return key_of(name) in _TIMES


def is_other_date(name: str) -> bool:
    """Whether a name means an expiry, or some other date than that of the observation."""
    return bool(_OTHER_DATES.search(words_of(name))) and "ending" not in words_of(name)


def is_ex_date(name: str) -> bool:
    """Whether a name means the first day on which a share trades without its dividend."""
    return bool(_EX_DATE.fullmatch(key_of(name)))


def is_report_date(name: str) -> bool:
    """Whether a name means the day on which news is published."""
    return bool(_REPORT_DATE.fullmatch(key_of(name)))


def is_side_date(name: str) -> bool:
    """Whether a name means a date that goes with an event, and on which nothing happens."""
    return bool(_SIDE_DATES.search(words_of(name)))


def ticker_rank(name: str) -> int | None:
    """How surely a name means a column of tickers (0 is surest), or None if it does not."""
    return _TICKERS.index(key_of(name)) if key_of(name) in _TICKERS else None


def field_rank(name: str) -> int | None:
    """How much a field is preferred as the value, or None if the name is no known field."""
    if _BLOOMBERG_TICKER.fullmatch(name):
        return None
    words = words_of(name)
    if _IMPLIED.search(words):
        return OTHER_FIELD if _DERIVED.search(words) else IMPLIED
    key = _bare_key(name)
    return OTHER_FIELD if _OTHER_FIELDS.fullmatch(key) or _QUOTE.fullmatch(key) else _RANKS.get(key)


def _bare_key(name: str) -> str:
    """The key of a name without its number or unit, as in `4. close` and `Close (USD)`."""
    return key_of(re.sub(r"^\d\. |\(.*\)$", "", name))


def is_settlement(name: str) -> bool:
    """Whether a name means the price at which an exchange settles, traded or not."""
    return _bare_key(name) in _SETTLEMENTS


def side_of(name: str) -> str | None:
    """The side of a quote that a name means, if any: "bid" or "ask"."""
    key = _bare_key(name)
    if match := _QUOTE.fullmatch(key):
        return "bid" if match[1] == "bid" else "ask"
    return _FOREIGN_SIDES.get(key) or _PAIRED_SIDES.get(key.removesuffix("price"))


def is_known(name: str) -> bool:
    """Whether a name is one that vendors give to columns."""
    ranks = date_rank(name), ticker_rank(name), field_rank(name)
    return ranks != (None, None, None) or key_of(name) in SECTORS


def could_be_ticker(name: str) -> bool:
    """Whether a name has a ticker's shape. OPEN, LOW and IV do; CLOSE and IV30 are only fields."""
    if field_rank(name) is not None:
        return len(name) <= 4 and name.isalpha() and name.isascii()
    return bool(_TICKER_SHAPE.fullmatch(name))


def split_field(name: str) -> tuple[str, str] | None:
    """The ticker and the field in a name such as `VIX Close`, `AAPL.Open` or `iv_MSFT`."""
    marks = list(re.finditer(r"[ _.:]+", name))
    splits = [(name[: mark.start()], name[mark.end() :]) for mark in marks]
    for ticker, field in [*reversed(splits), *((tail, head) for head, tail in splits)]:
        plain_field = len(words_of(field).split()) <= 2 and field_rank(field) is not None
        if plain_field and _is_label(ticker):
            return ticker, field
    return None


def _is_label(text: str) -> bool:
    """In `call_iv`, `IV 30d` and `adj_close`, neither part is a ticker."""
    shaped = bool(_TICKER_SHAPE.fullmatch(text)) and text.isupper() and not text[0].isdigit()
    qualifies = text in ("ADJ", "PX", "HIST", "IMP", "IMPL", "MEAN", "CALL", "PUT", "ATM")
    return shaped and not qualifies and (field_rank(text) is None or text in TICKERS_LIKE_FIELDS)
