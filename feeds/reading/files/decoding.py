"""A file's bytes: unpacked within the limit, and text in whatever encoding turned into UTF-8."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from meanrev.errors import DataError
from meanrev.feeds.reading.files.codepages import WESTERN, guess_code_page
from meanrev.feeds.reading.limits import ByteBudget
from meanrev.feeds.reading.options import ENCODING_HINT, Notes

GZIP_MARK = b"\x1f\x8b"

_CHUNK = 2**22
# Tables pack about 5 to 1. Far past that, a large file is refused without unpacking the rest.
_MAX_RATIO = 250
_RATIO_FROM = 2**26
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def load_bytes(path: Path, budget: ByteBudget) -> bytes:
    """The content of a file, unpacked if it is gzip, whatever its name says."""
    try:
        with path.open("rb") as stream:
            if stream.read(2) != GZIP_MARK:
                budget.spend(path.stat().st_size, str(path))
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(
            f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
        ) from error
    return gunzip(raw, len(raw), str(path), budget)


def gunzip(raw: bytes, packed_size: int, label: str, budget: ByteBudget) -> bytes:
    """Bytes, unpacked if they are gzip. `packed_size` is the room that they took on disk."""
    if not raw.startswith(GZIP_MARK):
        return raw
    try:
        # Count without keeping: the size that gzip records wraps at 4 GB, and can be false.
        size = 0
        with gzip.open(io.BytesIO(raw)) as stream:
            while chunk := stream.read(_CHUNK):
                budget.spend(len(chunk), label)
                size += len(chunk)
                check_ratio(size, packed_size, label)
            stream.seek(0)
            return stream.read()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DataError(
            f"{label}: the gzip file is damaged or cut short ({error}). Download it again."
        ) from error


def check_ratio(size: int, packed_size: int, origin: str) -> None:
    """Refuse an archive that unpacks to far more than any table does."""
    if size > max(_RATIO_FROM, _MAX_RATIO * packed_size):
        raise DataError(
            f"{origin}: it unpacks to over {_MAX_RATIO} times its size, which is the limit. "
            "If it really is a table, save it as plain CSV."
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
