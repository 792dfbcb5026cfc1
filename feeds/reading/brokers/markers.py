"""The headings and columns that change a quantity's sign or size, or say that it is not held.

Each is understood, or the file is refused. Patterns here are matched against `words_of` a text.
"""

import math
import re
from collections.abc import Sequence

from meanrev.errors import DataError
from meanrev.feeds.reading.brokers.declarations import role_of, section_of
from meanrev.feeds.reading.brokers.quantities import is_quantity
from meanrev.feeds.reading.cells.stamps import looks_like_date
from meanrev.feeds.reading.lists.listings import ticker_name_rank
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import COUNTERS, is_gap, key_of, words_of

# What a heading says. KIND names a kind of security, and no more.
LONG, SHORT, OPEN, GONE, ACTIVITY, KIND = "long", "short", "open", "gone", "activity", "kind"
# What else a cell may say.
_SEEMS_LONG, _SEEMS_SHORT, _NO_SIDE = "seems long", "seems short", "no side"
_DOUBT, _COUNTS = "may not be held", "may count too"

_SIDES = dict.fromkeys(("long", "buy", "bought", "bot", "held", "l", "b", "kauf"), 1)
_SIDES |= dict.fromkeys(("short", "sell", "sold", "sld", "written", "s", "verkauf"), -1)
_SIDES |= {"sellshort": -1, "soldshort": -1}
_SIGNS = {"+": 1, "1": 1, "+1": 1, "-": -1, "-1": -1}
_NO = re.compile(r"0+|no?|false")
_LIVE = re.compile(r"open|opened|active|held|live|current|settled|ok")
_ENDED = re.compile(r"closed|expired|cancell?ed|exercised|assigned|exited|inactive")

_SHORT = re.compile(r"\b(shorts?(?! term| interest)|written|sold|sell|sto|borrowed|liabilities)\b")
_UNHELD = re.compile(
    rf"\b({_ENDED.pattern}|pending|working|unfilled|rejected|deleted|previous|prior|former|target|"
    r"proposed|planned|hypothetical|not held)\b(?! end| close| day)"
)
_SCALE = re.compile(r"\b(thousands?|hundreds|millions?|x? ?1? ?000 ?s|(x|in) ?1 ?00+|lots of)\b")
_MONEY = re.compile(r"\b(values?|usd|eur|dollars?|cap|volume)\b")

# A heading is understood if it has these words and no others.
_KINDS = (
    "stocks?|shares?|equity|equities|etfs?|options?|calls?|puts?|futures?|bonds?|funds?|index|"
    "listed|mutual|fixed income|cash|forex|crypto|warrants?|securities|technology|energy|"
    "financials|utilities|health ?care|industrials|materials|consumer"
)
_KNOWN = re.compile(
    rf"\b({_KINDS}|longs?|shorts?|written|sold short|open|"
    r"current|closed|expired|positions?|holdings?|portfolio|my|and|us|sheet ?\d*)\b"
)

_USUAL = re.compile(
    rf"{_KNOWN.pattern}|\b(summary|(sub)?total|lot|margin|money market|closed end|common|adr|stk|"
    r"opt|fut|vega|c|p|ce|pe)\b"
)

# Columns that measure or describe a position, and so cannot change it.
_HARMLESS = re.compile(
    r"\b(price|value|cost|basis|gain|loss|pnl|p l|profit|change|chng|weight|percent|pct|yield|"
    r"delta|gamma|theta|iv|beta|margin|notional|exposure|bid|ask|days|dte|date|time|id|isin|cusip|"
    r"name|currency|ccy|exchange|market|country|sector|industry|ratings?|notes?|comments?|memo|"
    r"strategy|basket|tags?|term|bps?|usd|eur|gbp|dividend|interest|volume)\b|[%$\u20ac\u00a3\u00a5]"
)
_COUNTING = re.compile(
    rf"{_SHORT.pattern}|\b({_ENDED.pattern}|pending|exit|sale|close date|lot size|scale)\b|"
    r"^(factor|unit|lots?)$|\b(qty|quantity|shares) (k|m|mm|mn)$"
)
_DERIVED = re.compile(
    r"\b(gain|loss|pnl|p l|profit|value|float|ratio|weight|name|description|margin)\b"
)


def is_marked(text: str) -> bool:
    """Whether a text speaks of a side, or of what is not held."""
    words = words_of(text)
    return bool(_SHORT.search(words) or _UNHELD.search(words) or re.search(r"\blong\b", words))


def is_measure(name: str) -> bool:
    """Whether a column of this name is plainly no count of what is held."""
    return bool(_HARMLESS.search(words_of(name)) or _HARMLESS.search(name))


def is_counting(name: str) -> bool:
    """Whether a column of this name may be a short, past or scaled quantity."""
    words = words_of(name)
    if _DERIVED.search(words):
        return False
    return bool(_COUNTING.search(words) or (_SCALE.search(words) and not _MONEY.search(words)))


def refuse_scale(text: str, place: str) -> None:
    """Stop at a note that quantities are in thousands or lots."""
    words = words_of(text)
    if _SCALE.search(words) and (
        re.search("quantit|qty|shares", words) or not _MONEY.search(words)
    ):
        raise DataError(f"{place}: {text[:80]!r} may change the size of the quantities.")


def refuse_footnote(text: str, place: str) -> None:
    """Stop at a brief note under unsigned quantities that some are short, or are not held."""
    words = words_of(text)
    marked = _SHORT.search(words) or _UNHELD.search(words)
    if marked and words.count(" ") < 8 and meaning_of(text) is None:
        raise DataError(f"{place}: {text!r} may say that some rows are short, or are not held.")


def meaning_of(heading: str) -> str | None:
    """What a heading says of the rows under it, or None if it has a word that is not known."""
    words = words_of(heading)
    if declared := section_of(heading):
        return {"activity": ACTIVITY, "held": KIND}.get(declared)
    if not words or _KNOWN.sub("", words).strip():
        return None
    long, short = re.search(r"\blong", words), _SHORT.search(words)
    if _UNHELD.search(words):
        return None if re.search("open|current", words) else GONE
    if bool(long) != bool(short):
        return LONG if long else SHORT
    return OPEN if long or re.search("open|current|position|holding|portfolio", words) else KIND


def read_headings(
    headings: Sequence[str], before: str | None, place: str, *, signed: bool
) -> str | None:
    """What a run of headings means, where the table before meant `before` or there was none.

    Quantities that are `signed` settle whether a heading may mean short.
    """
    meaning, doubt = before, None
    for heading in headings:
        said, words = meaning_of(heading), words_of(heading)
        if said is None:
            marked = _UNHELD.search(words) or (_SHORT.search(words) and not signed)
            # Between tables, any title may be another account, or "short" in another language.
            if marked or (before and not heading.endswith(".") and not section_of(heading)):
                doubt = heading
            continue
        # "Options" may or may not be a part of the "Short positions" above it.
        within = said == KIND and meaning in (GONE, ACTIVITY)
        if within or (said in (KIND, OPEN) and meaning == SHORT and not signed):
            doubt = heading
        meaning = said
    if doubt and meaning_of(headings[-1]) not in (GONE, ACTIVITY):
        raise DataError(
            f"{place}: the heading {doubt[:80]!r} leaves in doubt whether the rows under it are "
            "held in this account, and whether they are long or short."
        )
    return meaning


def apply_markers(
    table: Table,
    cells: dict[int, list[str]],
    amounts: list[float | None],
    meaning: str | None,
    notes: Notes,
) -> list[float | None]:
    """The amounts with their signs, and NaN for a row that is closed.

    Args:
        table: The rows, for their places.
        cells: The texts of each column but the symbols, the quantities and a contract's terms.
        amounts: As they are written.
        meaning: That of the section's heading.
        notes: Where to list the columns that were not understood.
    """
    signed = any(amount and amount < 0 for amount in amounts)
    if meaning == SHORT and signed and any(amount and amount > 0 for amount in amounts):
        raise DataError(f"{table.at(0)}: short positions of both signs leave the sign in doubt.")
    said = {at: _read_column(table.names[at], texts, signed=signed) for at, texts in cells.items()}
    sided = meaning in (LONG, SHORT) or any({LONG, SHORT} & {*x.values()} for x in said.values())
    result: list[float | None] = []
    for row, amount in enumerate(amounts):
        marks = {said[at][texts[row]]: at for at, texts in cells.items()}
        if GONE in marks:
            result.append(math.nan)
            continue
        if amount and (SHORT in marks or meaning == SHORT):
            amount = -abs(amount)
        # A mark that is not sure to be a side cannot give the sign, but it must agree with it.
        wrong = (LONG, _SEEMS_LONG) if amount and amount < 0 else (_SEEMS_SHORT,)
        against = [marks[x] for x in (_NO_SIDE, *wrong) if x in marks]
        if amount and (against or (meaning == LONG and amount < 0)):
            at = next(iter(against), None)
            raise DataError(
                f"{table.at(row, at)}: {'the heading' if at is None else repr(cells[at][row])} "
                f"beside {amount:g} leaves the sign in doubt. Name the column 'side', with long "
                "or short beside unsigned amounts."
            )
        if (at := marks.get(_COUNTS, marks.get(_DOUBT) if amount else None)) is not None:
            raise DataError(
                f"{table.at(row, at)}: {cells[at][row][:60]!r} may change the quantity, or whether "
                "it is held."
            )
        result.append(amount)
    for at, texts in cells.items():
        if role_of(table.names[at]) in (None, "type") and ticker_name_rank(table.names[at]) is None:
            _check_unknown(table, at, texts, notes, signed=signed or sided)
    return result


def _read_column(name: str, texts: list[str], *, signed: bool) -> dict[str, str | None]:
    """What each of a column's texts says of its row."""
    role = role_of(name) or (None if ticker_name_rank(name) is None else "name")
    keys = {text: key_of(text) or text for text in set(texts)}
    if role == "quantity" and any(is_quantity(x) and x not in _SIGNS for x in keys):
        return dict.fromkeys(keys)  # the caller chose another
    if role in ("side", "quantity") and not {*keys.values()} <= {"", "c", "p", "call", "put"}:
        sides = {text: _SIGNS.get(text) or _SIDES.get(key) for text, key in keys.items()}
        return {text: {1: LONG, -1: SHORT}.get(side or 0, _NO_SIDE) for text, side in sides.items()}
    lettered = {*keys.values()} <= {"", *_SIDES}
    counting, live = role is None and is_counting(name), _LIVE.search(key_of(name))

    def read(text: str, key: str) -> str | None:
        if is_gap(text):
            return None
        if role == "status":
            return GONE if _ENDED.fullmatch(key) else None if _LIVE.fullmatch(key) else _DOUBT
        if counting and not _NO.fullmatch(key):
            return _COUNTS
        if key in _SIDES and (len(key) > 1 or lettered):  # "Short" may be a holding period
            return _SEEMS_LONG if _SIDES[key] > 0 else _SEEMS_SHORT
        if role == "value":  # whose sign shows a short position, however else that was marked
            return _SEEMS_SHORT if re.match(r"\W*[-(\u2212].*[1-9]", text) else None
        if role == "name" or not any(map(str.isalpha, key)):
            return None
        words = words_of(text)
        if _UNHELD.search(words) or _SCALE.fullmatch(words) or (live and _NO.fullmatch(key)):
            return _DOUBT
        return _SEEMS_SHORT if not signed and _SHORT.search(words) else None

    return {text: read(text, key) for text, key in keys.items()}


def _check_unknown(table: Table, at: int, texts: list[str], notes: Notes, *, signed: bool) -> None:
    """Whatever it is called, a column of flags may say which rows are short, or are held."""
    name, title, kinds = table.names[at], table.title(at), dict.fromkeys(texts)
    odd = {x for x in kinds if not is_gap(x) and _USUAL.sub("", words_of(x) or x).strip()}
    index = at == 0 and key_of(name) in ("", "unnamed0", *COUNTERS)
    counter = index and texts == list(map(str, range(len(texts))))  # as pandas numbers rows
    if not odd or is_measure(name) or counter or {*map(key_of, kinds)} <= _SIDES.keys():
        return
    if role_of(name) is None:
        notes.took(f"did not read column {title}")
    # Numbers, dates and codes are no flags, unless they are 0 and 1, or a code is repeated.
    repeated = len(kinds) < len(texts)
    if not odd <= {"0", *_SIGNS} and any(
        is_quantity(x) or looks_like_date(x) or x.count(" ") > 1 or not (repeated or _is_word(x))
        for x in odd
    ):
        return
    if role_of(name) is None and 1 < len(kinds) <= (3 if repeated else 2):
        raise DataError(
            f"{table.origin.label}: column {title} sorts the rows into "
            f"{' and '.join(map(repr, kinds))}, which may say that some are short, are not held or "
            "are another account's. If it does not, rename it 'notes'."
        )
    if not signed:
        notes.alert(
            f"column {title} is not understood, and every position was read as long. If that is "
            "right, rename it 'notes'.",
            table.origin.label,
        )


def _is_word(text: str) -> bool:
    return not any(map(str.isdigit, text))
