"""Chinese, Japanese and Korean in figures. Matplotlib's own font draws them as boxes."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from itertools import groupby
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Those that Linux, macOS and Windows usually have.
FALLBACKS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Source Han Sans", "Droid Sans Fallback"),
    *("WenQuanYi Micro Hei", "IPAGothic", "NanumGothic", "Arial Unicode MS"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
)
_SYLLABLE = re.compile(r"(?:HANGUL SYLLABLE|(?:HIRAGANA|KATAKANA) LETTER(?: SMALL)?) (\w+)")
_MOST_CODES = 4  # in a row: a longer label would leave no room for the axes


def add_fallbacks(ax: "Axes") -> None:
    """Let these axes' texts, and tick labels yet to be set, fall back on the installed fonts."""
    from matplotlib.text import Text

    if fallbacks := _installed():
        ax.tick_params(labelfontfamily=families())
        for part in (*ax.get_children(), ax.xaxis.label, ax.yaxis.label):
            if isinstance(part, Text):
                part.set_fontfamily([*part.get_fontfamily(), *fallbacks])


def families() -> list[str]:
    """The fonts in use, and then the installed fallbacks."""
    from matplotlib import rcParams

    return [*rcParams["font.family"], *_installed()]


def drawable(text: str) -> str:
    """The text, with whatever no font can draw spelled in Latin letters or as code points."""
    if text.isascii():
        return text
    from matplotlib.font_manager import FontProperties, findfont, get_font

    fonts = [get_font(findfont(FontProperties(family=[name]))) for name in families()]

    def has_glyph(character: str) -> bool:
        return character.isascii() or any(font.get_char_index(ord(character)) for font in fonts)

    runs = groupby(text, has_glyph)
    return "".join("".join(run) if drawn else _spelled("".join(run)) for drawn, run in runs)


def _spelled(text: str) -> str:
    """Unicode's names give the sounds of kana and hangul, but not of ideographs."""

    def sound(character: str) -> str:
        syllable = _SYLLABLE.fullmatch(unicodedata.name(character, ""))
        return syllable[1] if syllable else character.replace("\u30fc", "-")  # a long vowel

    def codes(run: re.Match[str]) -> str:
        listed = " ".join(f"{ord(character):04X}" for character in run[0][:_MOST_CODES])
        return f"[U+{listed}{'...' * (len(run[0]) > _MOST_CODES)}]"

    return re.sub(r"[^ -~]+", codes, "".join(map(sound, unicodedata.normalize("NFKC", text))))


def _installed() -> list[str]:
    from matplotlib.font_manager import fontManager

    def known() -> list[str]:
        regular = {font.name for font in fontManager.ttflist if font.weight in (400, "normal")}
        return [name for name in FALLBACKS if name in regular]

    if not known():
        _add_new_fonts()
    return known()


@cache
def _add_new_fonts() -> None:
    """Matplotlib lists the fonts once, and never sees one that is installed later."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(Exception):  # as matplotlib does: a font may be unreadable in many ways
            fontManager.addfont(path)
