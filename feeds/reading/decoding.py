"""A file's bytes: unpacked within the limit, and text in whatever encoding turned into UTF-8."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from meanrev.errors import DataError
from meanrev.feeds.reading.limits import ByteBudget
from meanrev.feeds.reading.options import ENCODING_HINT, Notes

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
        size = path.stat().st_size
        with path.open("rb") as stream:
            packed = stream.read(2) == b"\x1f\x8b"
        if not packed:
            budget.spend(size, str(path))
            return path.read_bytes()
        _measure_gzip(path, size, budget)
        with gzip.open(path) as unpacked:
            return unpacked.read()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DataError(
            f"{path}: the gzip file is damaged or cut short ({error}). Download it again."
        ) from error
    except OSError as error:
        raise DataError(
            f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
        ) from error


def _measure_gzip(path: Path, packed_size: int, budget: ByteBudget) -> None:
    """Count without keeping: the size that gzip records wraps at 4 GB, and can be false."""
    size = 0
    with gzip.open(path) as stream:
        while chunk := stream.read(_CHUNK):
            budget.spend(len(chunk), str(path))
            size += len(chunk)
            check_ratio(size, packed_size, str(path))


def check_ratio(size: int, packed_size: int, origin: str) -> None:
    """Refuse an archive that unpacks to far more than any table does."""
    if size > max(_RATIO_FROM, _MAX_RATIO * packed_size):
        raise DataError(
            f"{origin}: it unpacks to over {_MAX_RATIO} times its size, which is the limit. "
            "If it really is a table, save it as plain CSV."
        )


def to_utf8(raw: bytes, label: str, encoding: str | None, notes: Notes) -> bytes:
    """Text as UTF-8 with no byte-order mark. A mark outranks the `encoding` given."""
    if raw.startswith(codecs.BOM_UTF8):
        raw, encoding = raw.removeprefix(codecs.BOM_UTF8), None
    encoding = _wide_encoding(raw) or encoding
    try:
        if encoding:
            return raw.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeError as error:
        raise DataError(
            f"{label}: it is not valid {encoding} text ({error}). "
            f"Save it as UTF-8, or name its encoding with {ENCODING_HINT}."
        ) from error
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:4096])) > 4:
        raise DataError(
            f"{label}: it is not a kind of file that can be read. Use CSV, TSV, gzip, xlsx, JSON "
            "or Parquet."
        )
    try:
        if not raw.isascii():
            raw.decode()
    except UnicodeDecodeError:
        return _from_code_page(raw, label, notes)
    return raw


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:512:2].count(0), raw[1:512:2].count(0)
    if abs(even - odd) > len(raw[:512]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(raw: bytes, label: str, notes: Notes) -> bytes:
    """Code pages agree on digits, so a wrong guess can misspell a name but not change a value."""
    encoding = "cp1252"
    # Accents among ASCII letters are too little for a detector to go on; whole words are not.
    words = re.findall(rb"[\x80-\xff]{4,}", raw[:_CHUNK])
    if any(word != word.decode(errors="ignore").encode() for word in words):
        from charset_normalizer import from_bytes

        lines = [line for line in raw[:_CHUNK].splitlines() if not line.isascii()]
        usual = ["cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1250", "cp1252"]
        guess = from_bytes(b"\n".join(lines[:500]), cp_isolation=usual).best()
        encoding = guess.encoding if guess else encoding
    notes.note(
        f"{label} is not UTF-8, and was read as {encoding}. If a name looks wrong, pass "
        f"{ENCODING_HINT}."
    )
    if encoding != "cp1252":
        return raw.decode(encoding, errors="replace").encode()
    # A file edited on two systems mixes both, so only the bytes that are not UTF-8 are recoded.
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode(encoding, errors="replace"),
        raw.decode(errors="surrogateescape"),
    ).encode()
