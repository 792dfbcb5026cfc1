"""Text in whatever encoding to UTF-8."""

import codecs
import re

from meanrev.errors import DataError
from meanrev.feeds.reading.files.codepages import WESTERN, guess_code_page
from meanrev.feeds.reading.options import ENCODING_HINT, Notes

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def to_utf8(raw: bytes, label: str, encoding: str | None, notes: Notes) -> tuple[bytes, str | None]:
    """Text as UTF-8 with no byte-order mark, and what to say if its code page was a guess.

    A mark outranks the `encoding` given.
    """
    if raw.startswith(codecs.BOM_UTF8):
        raw, encoding = raw.removeprefix(codecs.BOM_UTF8), None
    encoding = wide_encoding(raw) or encoding
    try:
        if encoding:
            return raw.decode(encoding).removeprefix("\ufeff").encode(), None
    except UnicodeError as error:
        raise DataError(
            f"{label}: it is not valid {encoding} text ({error}). "
            f"Save it as UTF-8, or name its encoding with {ENCODING_HINT}."
        ) from error
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:4096])) > 4:
        raise DataError(
            f"{label}: it is not a kind of file that can be read. Use CSV, TSV, gzip, zip, xlsx, "
            "JSON or Parquet."
        )
    try:
        if not raw.isascii():
            raw.decode()
    except UnicodeDecodeError:
        page = guess_code_page(raw)
        guess = (
            f"the text is not UTF-8, and was read as {page}. If the names look right, confirm that "
            f"with encoding={page!r}; if not, pass {ENCODING_HINT}."
        )
        notes.note(guess, label)
        return _from_code_page(raw, page), guess
    return raw, None


def wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:512:2].count(0), raw[1:512:2].count(0)
    if abs(even - odd) > len(raw[:512]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(raw: bytes, encoding: str) -> bytes:
    if encoding != WESTERN:
        return raw.decode(encoding, errors="replace").encode()
    # A file edited on two systems mixes both, so only the bytes that are not UTF-8 are recoded.
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode(encoding, errors="replace"),
        raw.decode(errors="surrogateescape"),
    ).encode()
