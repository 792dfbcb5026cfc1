"""Contracts in one Parquet file: their tables one after another, and the rest as metadata.

Format 2 added each quote's volumes and root, the table of adjusted roots, and a SHA-256 of the
file's own bytes, which is taken with zeros in its place.
"""

import base64
import hashlib
import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from meanrev.errors import DataError

FORMAT = 2
_KEY, _CHECKSUM_KEY = b"meanrev.contracts", b"meanrev.sha256"
_CHECKSUM = re.compile(rb"sha256:([0-9a-f]{64})")
_UNSIGNED = b"0" * 64
_TABLES = ("expiries", "quotes", "shares", "adjustments", "adjusted_roots")


def as_parquet(parts: Mapping[str, Any]) -> bytes:
    """From the fields of `Contracts`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    shares = parts["shares"]
    prices = {
        "date": np.repeat(shares.index.to_numpy("datetime64[us]"), shares.shape[1]),
        "asset": np.tile(shares.columns.to_numpy(object), len(shares)),
        "share": shares.to_numpy(float).ravel(),
    }
    tables = {name: parts[name] for name in _TABLES} | {"shares": pd.DataFrame(prices)}
    about = {
        "format": FORMAT,
        "tables": {name: {"rows": len(x), "columns": list(x)} for name, x in tables.items()},
        "assets": list(shares.columns),
        "notes": parts["notes"],
        "warnings": list(parts["warnings"]),
    }
    types = {"date": pa.timestamp("us"), "expiry": pa.timestamp("us")}
    types |= {"asset": pa.string(), "root": pa.string(), "live": pa.bool_()}

    def typed(column: "pd.Series[Any]") -> Any:
        return pa.array(column, from_pandas=True).cast(types.get(str(column.name), pa.float64()))

    pieces = [pa.table({x: typed(one[x]) for x in one}) for one in tables.values() if len(one)]
    whole = pa.concat_tables(pieces, promote_options="default")
    content = io.BytesIO()
    metadata = {_KEY: json.dumps(about), _CHECKSUM_KEY: b"sha256:" + _UNSIGNED}
    pq.write_table(whole.replace_schema_metadata(metadata), content, compression="zstd")
    raw = content.getvalue()
    place, checksum = _checksum(raw)
    return raw[: place.start] + checksum + raw[place.stop :]


def _checksum(raw: bytes) -> tuple[slice, bytes]:
    """Where a file has its checksum, and what that should be."""
    found = _CHECKSUM.search(raw, max(raw.rfind(_CHECKSUM_KEY), 0))
    if found is None:
        raise ValueError("the checksum is missing")
    place, view = slice(*found.span(1)), memoryview(raw)
    digest = hashlib.sha256(view[: place.start])
    digest.update(_UNSIGNED)
    digest.update(view[place.stop :])
    return place, digest.hexdigest().encode()


def is_saved(path: Path) -> bool:
    """Whether a file's footer names either key. It is not parsed, since it may be damaged."""
    try:
        with path.open("rb") as stream:
            if stream.read(4) != b"PAR1":
                return False
            end = stream.seek(-8, io.SEEK_END)
            stream.seek(max(end - max(int.from_bytes(stream.read(4), "little"), 2**16), 0))
            footer = stream.read(2**26)
    except OSError:  # whoever reads it next says what is wrong
        return False
    return _KEY in footer or _CHECKSUM_KEY in footer


def read(path: Path) -> dict[str, Any]:
    """The fields of `Contracts`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        raw = path.read_bytes()
        file = pq.ParquetFile(pa.BufferReader(raw), page_checksum_verification=True)
        about = json.loads(file.metadata.metadata[_KEY])
        version = about["format"]
        if version == FORMAT or _CHECKSUM_KEY in raw:
            place, checksum = _checksum(raw)
            if raw[place] != checksum:
                raise ValueError("the checksum does not match")
        elif version == 1:
            _check_footer(file)
        if version in (1, FORMAT):
            return _parts(file.read(), about)
    except (OSError, pa.ArrowException, ValueError, KeyError, TypeError) as error:
        raise DataError(
            f"{path}: these saved contracts are damaged ({error}). Save them again from the chain."
        ) from error
    raise DataError(
        f"{path}: these contracts were saved in format {version}, and this release reads formats "
        f"up to {FORMAT}. Upgrade meanrev, or read the chain again."
    )


def _check_footer(file: Any) -> None:
    """Format 1 has checksums only on its pages, but its footer says everything twice."""
    import pyarrow as pa

    written = file.metadata.metadata
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written[b"ARROW:schema"])))
    if schema.metadata[_KEY] != written[_KEY] or not schema.equals(file.schema_arrow):
        raise ValueError("the footer contradicts itself")


def _parts(whole: Any, about: dict[str, Any]) -> dict[str, Any]:
    if len(whole) != sum(table["rows"] for table in about["tables"].values()):
        raise ValueError("rows were added or removed")
    parts, start = {"notes": about["notes"], "warnings": tuple(about["warnings"])}, 0
    for name in _TABLES if _TABLES[-1] in about["tables"] else _TABLES[:-1]:  # as in format 1
        rows, columns = about["tables"][name]["rows"], about["tables"][name]["columns"]
        parts[name] = (
            whole.slice(start, rows).select(columns).to_pandas()
            if rows
            else pd.DataFrame(columns=columns)
        )
        start += rows
    shares, assets = parts["shares"], about["assets"]
    dates = pd.DatetimeIndex(shares["date"][:: max(len(assets), 1)], name="date").as_unit("us")
    prices = shares["share"].to_numpy(float).reshape(len(dates), len(assets))
    return parts | {"shares": pd.DataFrame(prices, dates, assets)}
