"""Download Cboe's free index histories."""

import http.client
import os
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from meanrev.errors import DataError, MeanrevError, SettingsError
from meanrev.feeds.reading.options import Options
from meanrev.feeds.reading.panels import read_content
from meanrev.system.files import write_csv

CBOE_URL = "https://cdn.cboe.com/api/global/us_indices/daily_prices"
# The longest history, VIX since 1990, is about half a megabyte.
MAX_REPLY_BYTES = 20 * 2**20
MAX_RETRIES = 10
MAX_TIMEOUT = 3600.0
FIRST_PAUSE = 0.5
LONGEST_PAUSE = 8.0

_SYMBOL = re.compile(r"[A-Z0-9]{1,20}")
_PASSING_STATUSES = (408, 425, 429)


class FetchError(MeanrevError):
    """A history could not be downloaded."""


def fetch_cboe(
    symbols: str | Iterable[str],
    out: str | os.PathLike[str],
    *,
    base_url: str = CBOE_URL,
    timeout: float = 30.0,
    retries: int = 3,
) -> list[Path]:
    """Save each index's daily closes as `out/SYMBOL.csv`.

    Args:
        symbols: Cboe symbols, such as `["VIX", "VXN"]`.
        out: The folder to write to, which `read_panel` can then read.
        base_url: Where `{SYMBOL}_History.csv` is served.
        timeout: Seconds allowed for each attempt.
        retries: Further attempts after a time-out, a broken connection or a busy server.

    Returns:
        The path of each file, in the order of `symbols`. Its values are in percent points.

    Raises:
        FetchError: After every symbol has been tried, if any failed. The others are saved, and
            an earlier file of a failed symbol is left as it was.
        SettingsError: If a symbol, the address, the time-out or the number of retries is not valid.
    """
    wanted = _check_symbols(symbols)
    _check_connection_settings(base_url, timeout, retries)
    saved, failures = [], []
    for symbol in wanted:
        url = f"{base_url.rstrip('/')}/{symbol}_History.csv"
        target = Path(out).expanduser() / f"{symbol}.csv"
        try:
            closes = _parse_history(_download(url, timeout, retries), symbol)
            _refuse_older_history(closes, target)
        except FetchError as error:
            failures.append(f"Cannot fetch {symbol} from {url}: {error}")
        else:
            saved.append(write_csv(target, closes.reset_index(allow_duplicates=True)))
    if failures:
        kept = [f"Saved in {out}: {', '.join(path.name for path in saved)}."] if saved else []
        raise FetchError("\n".join(failures + kept))
    return saved


def _check_symbols(symbols: str | Iterable[str]) -> list[str]:
    wanted = []
    for symbol in [symbols] if isinstance(symbols, str) else symbols:
        name = symbol.strip().upper().removeprefix("^") if isinstance(symbol, str) else ""
        if not _SYMBOL.fullmatch(name):
            raise SettingsError(
                f"{symbol!r} is not a Cboe symbol. Use letters and digits, such as VIX or VIX9D."
            )
        wanted.append(name)
    if not wanted:
        raise SettingsError("Name at least one symbol to fetch, such as VIX.")
    return list(dict.fromkeys(wanted))


def _check_connection_settings(base_url: str, timeout: float, retries: int) -> None:
    try:
        parts = urllib.parse.urlsplit(str(base_url))
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not re.fullmatch(r"[!-~]+", base_url):
        raise SettingsError(
            f"base_url (--base-url) must be an http:// or https:// address, not {base_url!r}."
        )
    if not isinstance(timeout, int | float) or not 0 < timeout <= MAX_TIMEOUT:
        raise SettingsError(
            f"timeout must be above 0 and at most {MAX_TIMEOUT:g} seconds, not {timeout!r}."
        )
    if not isinstance(retries, int) or not 0 <= retries <= MAX_RETRIES:
        raise SettingsError(
            f"retries must be a whole number from 0 to {MAX_RETRIES}, not {retries!r}."
        )


def _download(url: str, timeout: float, retries: int) -> bytes:
    cause = ""
    for attempt in range(retries + 1):
        if attempt:
            time.sleep(min(FIRST_PAUSE * 2 ** (attempt - 1), LONGEST_PAUSE))
        try:
            return _request(url, timeout)
        except urllib.error.HTTPError as error:
            error.close()
            cause = f"the server answered {error.code} {error.reason}"
            if error.code < 500 and error.code not in _PASSING_STATUSES:
                raise FetchError(f"{cause}. Check the symbol and the address.") from error
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = str(getattr(error, "reason", error)) or type(error).__name__
    raise FetchError(f"{cause} (attempts: {retries + 1}). Check the connection, or try later.")


def _request(url: str, timeout: float) -> bytes:
    # The socket's time-out restarts with every byte, so a trickle needs a deadline as well.
    deadline = time.monotonic() + timeout
    request = urllib.request.Request(url, headers={"User-Agent": "meanrev"})
    body = bytearray()
    with urllib.request.urlopen(request, timeout=timeout) as reply:
        promised = int(reply.headers.get("Content-Length", 0))
        while max(promised, len(body)) <= MAX_REPLY_BYTES:
            piece = reply.read1(2**16)
            if not piece and len(body) < promised:
                raise ConnectionError("the reply was cut short")
            if not piece:
                return bytes(body)
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
            body += piece
    raise FetchError(
        f"the reply is over {MAX_REPLY_BYTES / 2**20:g} MB, too large for an index history. "
        "Check the address."
    )


def _parse_history(body: bytes, symbol: str) -> "pd.Series[float]":
    remedy = "Check the symbol and the address."
    # Cboe writes the month first, which a short reply could not show by itself.
    options = Options(dayfirst=False)
    try:
        history = read_content(body, "the reply", symbol, options)
    except DataError as error:
        raise FetchError(f"it is not an index history. {remedy} Details: {error}") from error
    closes = history.iloc[:, 0].rename(symbol).rename_axis("date")
    if history.shape[1] > 1 or not (closes > 0).any():
        raise FetchError(f"the reply is not the history of one index. {remedy}")
    return closes


def _refuse_older_history(closes: "pd.Series[float]", target: Path) -> None:
    """A reply that was cut at the end of a line still parses; its last date gives it away."""
    try:
        known = read_content(target.read_bytes(), target.name, target.stem, Options()).index[-1]
    except (OSError, DataError):
        return
    if closes.index[-1] < known:
        raise FetchError(
            f"the reply ends on {closes.index[-1]:%Y-%m-%d}, but {target} already reaches "
            f"{known:%Y-%m-%d}. Try later, or delete that file to replace it."
        )
