"""How much the reader takes on. Each limit is checked before the memory for it is taken."""

from meanrev.errors import DataError

MAX_BYTES = 2 * 2**30
MAX_SERIES = 20_000
MAX_COLUMNS = 8 * MAX_SERIES  # room for open, high, low, close and volume
MAX_CELLS = MAX_BYTES // 8
MAX_SHEET_CELLS = 50_000_000
MAX_ARCHIVE_FILES = 100_000
MAX_LAYERS = 4  # of zips and compression, one inside another
# Tables pack about 5 to 1. Far past that, a large file is refused without unpacking the rest.
_MAX_RATIO = 250
_RATIO_FROM = 2**26
# An option chain is streamed, so it may be far larger.
MAX_CHAIN_BYTES = 200 * 2**30
MAX_CHAIN_ROWS = 2_000_000_000
MAX_CHAIN_KEPT = 50_000_000

_REMEDY = "Keep only the assets and dates that you need."


class ByteBudget:
    """Counts the unpacked bytes of all the files in one call. A `chain` has the larger limit."""

    def __init__(self, *, chain: bool = False) -> None:
        self.spent, self._chain = 0, chain

    def spend(self, size: int, origin: str) -> None:
        self.spent += size
        self.check(self.spent, origin)

    def check(self, size: int, origin: str) -> None:
        if self._chain:
            check_chain(origin, size=size)
        elif size > MAX_BYTES:
            raise DataError(
                f"{origin}: the data comes to more than the limit of {MAX_BYTES / 2**30:g} GB "
                f"unpacked. {_REMEDY}"
            )


def check_ratio(size: int, packed_size: int, origin: str) -> None:
    """Refuse an archive that unpacks to far more than any table does."""
    if size > max(_RATIO_FROM, _MAX_RATIO * packed_size):
        raise DataError(
            f"{origin}: it unpacks to over {_MAX_RATIO} times its size, which is the limit. "
            "If it really is a table, save it as plain CSV."
        )


def check_layers(count: int, origin: str) -> None:
    """Refuse archives within archives without end."""
    if count > MAX_LAYERS:
        raise DataError(f"{origin}: the archives are nested too deep. Unpack the outer one.")


def check_chain(origin: str, *, size: int = 0, rows: int = 0, kept: int = 0) -> None:
    """Refuse a chain of too many bytes or rows, or with too much that could be held."""
    for over, limit in (
        (size > MAX_CHAIN_BYTES, f"{MAX_CHAIN_BYTES / 2**30:g} GB"),
        (rows > MAX_CHAIN_ROWS, f"{MAX_CHAIN_ROWS:,} rows"),
        (kept > MAX_CHAIN_KEPT, f"{MAX_CHAIN_KEPT:,} straddles that could be held"),
    ):
        if over:
            raise DataError(f"{origin}: the chain is over the limit of {limit}. {_REMEDY}")


def check_series(count: int, origin: str) -> None:
    """Refuse too many assets."""
    if count > MAX_SERIES:
        raise DataError(
            f"{origin}: {count:,} series are over the limit of {MAX_SERIES:,}. {_REMEDY}"
        )


def check_files(count: int, origin: str) -> None:
    """Refuse an archive of countless files, which may all be empty."""
    if count > MAX_ARCHIVE_FILES:
        raise DataError(
            f"{origin}: {count:,} files are over the limit of {MAX_ARCHIVE_FILES:,}. {_REMEDY}"
        )


def check_shape(rows: int, columns: int, origin: str, *, sheet: bool = False) -> None:
    """Refuse a table too large to hold, however few of its cells are filled."""
    if columns > MAX_COLUMNS:
        raise DataError(
            f"{origin}: {columns:,} columns are over the limit of {MAX_SERIES:,} series. {_REMEDY}"
        )
    most = MAX_SHEET_CELLS if sheet else MAX_CELLS
    if rows * columns > most:
        raise DataError(
            f"{origin}: {rows:,} rows by {columns:,} columns are over the limit of {most:,} "
            f"cells. {_REMEDY}"
        )
