"""Guess the code page of text that is not UTF-8.

A header is too short for a statistical detector, which takes Chinese for Korean. So known column
names decide first, then whether the characters are everyday ones, and the detector comes last.
"""

import re

from meanrev.feeds.reading.vocabulary import is_known

WESTERN = "cp1252"

_SAMPLE_BYTES = 2**22
_SAMPLE_LINES = 500
_NAMING_LINES = 20
_ALPHABETS = ("cp1251", "cp1253", "cp1250", WESTERN)
# The two-byte codes of each script's everyday characters. Korean's lie inside those of Chinese,
# so it is tried first: Chinese text soon strays out of them.
_EVERYDAY = {
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "cp950": rb"[\xa1\xa4-\xc6].",
}
_EVERYDAY_SHARE = 0.8
# The usual syllables of Korean names and loan words. Chinese decoded as Korean gives others.
_KOREAN_SYLLABLES = frozenset(
    "가각간감강개거건게격결경계고골공과관광교구국권규그극근글금기나날남내너넥넷노농뉴니닉다단달담당"
    "대더덕데도독동두드디라락란람래랜러럭레렉려력련령로록론롯료루류률륭리릭린림링마만매맥머메멘면명"
    "모목몬무문물뮤미민바박반발방배백버베벤벨별병보복본봉부북분뷰브블비빅빈빙사산삼상새생서석선설섬"
    "성세센셀션소손솔송쇼수순슈스승시식신실심쌍씨아안알암앤액야약양어업에엔엘엠여역연영예오온올와외"
    "요용우운울움원월웨위윈유육율융은음의이익인일임입자장재저전점정제젠조존종주중즈증지진차창천철청"
    "체초총최축충츠치칠카캐커컴케켐코콘콜쿠크클키타탈태택터테텍텔토통투트티파판팜패퍼페펄평포폰표푸"
    "품풍퓨프플피필하학한합항해핵행현협형호홀홈화환황회효후휴흥희히"
)
_CANDIDATES = (WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", *_EVERYDAY, "euc_jp", "koi8_r")


def guess_code_page(raw: bytes) -> str:
    """The likeliest code page of some text."""
    lines = [line for line in raw[:_SAMPLE_BYTES].splitlines() if not _is_utf8(line)]
    lines = lines[:_SAMPLE_LINES]
    known = {page: _count_known_names(lines[:_NAMING_LINES], page) for page in _CANDIDATES}
    if any(known.values()):
        return max(known, key=known.__getitem__)
    sample = b"\n".join(lines)
    scripts = [page for page in _EVERYDAY if _is_everyday(sample, page)]
    alphabetic = _is_alphabetic(sample)
    if scripts and not alphabetic:
        return scripts[0]
    # Accents among ASCII letters are too little for a detector to go on; whole words are not.
    if all(map(_is_utf8, re.findall(rb"[\x80-\xff]{4,}", sample))):
        return WESTERN
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=[*_ALPHABETS, *(scripts if alphabetic else _EVERYDAY)])
    best = guess.best()
    return best.encoding if best else WESTERN


def _is_utf8(raw: bytes) -> bool:
    return raw == raw.decode(errors="ignore").encode()


def _count_known_names(lines: list[bytes], page: str) -> int:
    text = b"\n".join(line[:1000] for line in lines).decode(page, errors="replace")
    cells = {cell.strip() for cell in re.split(r'[\n\t;|,"]', text)}
    # A wrong page can yield one letter by chance, or signs around an English name.
    names = [cell for cell in cells if len(cell) > 1 and "\ufffd" not in cell]
    return sum(is_known(name) for name in names if re.search(r"[^\x00-\x7f\W]", name.split("(")[0]))


def _is_alphabetic(sample: bytes) -> bool:
    """Whether the bytes make words of Cyrillic or Greek, with capitals where words have them."""
    words = [word.decode("cp1251", "replace") for word in re.findall(rb"[\x80-\xff]{2,}", sample)]
    words = [word.strip("\u00ab\u00bb") for word in words]
    regular = [
        word
        for word in words
        if re.fullmatch("[\u0410-\u044f\u0401\u0451]+", word)
        and (word.isupper() or word[1:].islower())
    ]
    return len(regular) > _EVERYDAY_SHARE * len(words)


def _is_everyday(sample: bytes, page: str) -> bool:
    try:
        text = sample.decode(page)
    except UnicodeError:
        return False
    # An accent and the letter after it can pass for one character, but seldom twice running.
    if not re.search(r"[^\x00-\x7f]{2}", text):
        return False
    letters = {letter for letter in text if not letter.isascii()}
    codes = [letter.encode(page, "replace") for letter in letters]
    usual = sum(bool(re.fullmatch(_EVERYDAY[page], code, re.DOTALL)) for code in codes)
    if page == "cp949":
        # A long list of names gets to the rarer syllables, but Chinese would have strayed by then.
        familiar = len(letters & _KOREAN_SYLLABLES) >= 0.7 * len(letters) or len(letters) > 30
        return familiar and usual >= 0.95 * len(letters)
    return usual >= _EVERYDAY_SHARE * len(letters)
