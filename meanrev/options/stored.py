"""Contracts in one Parquet file: their tables one after another, and the rest as metadata."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from meanrev.errors import DataError

FORMAT = 1
_KEY = b"meanrev.contracts"
_TABLES = ("expiries", "quotes", "shares", "adjustments")
_OPTIONAL = "adjusted_roots"  # written last, and only if it has rows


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
    if len(parts[_OPTIONAL]):
        tables[_OPTIONAL] = parts[_OPTIONAL]
    about = {
        "format": FORMAT,
        "tables": {name: {"rows": len(x), "columns": list(x)} for name, x in tables.items()},
        "assets": list(shares.columns),
        "notes": parts["notes"],
        "warnings": list(parts["warnings"]),
    }
    types = {"date": pa.timestamp("us"), "expiry": pa.timestamp("us")}
    types |= {"asset": pa.string(), "root": pa.string(), "live": pa.bool_()}
    pieces = [
        pa.table({x: pa.array(table[x]).cast(types.get(str(x), pa.float64())) for x in table})
        for table in tables.values()
        if len(table)
    ]
    whole = pa.concat_tables(pieces, promote_options="default")
    content = io.BytesIO()
    whole = whole.replace_schema_metadata({_KEY: json.dumps(about)})
    pq.write_table(whole, content, compression="zstd", write_page_checksum=True)
    return content.getvalue()


def is_saved(path: Path) -> bool:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as stream:
            return stream.read(4) == b"PAR1" and _KEY in (pq.read_schema(stream).metadata or {})
    except (OSError, pa.ArrowException):  # whoever reads it next says what is wrong
        return False


def read(path: Path) -> dict[str, Any]:
    """The fields of `Contracts`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            about = json.loads(file.schema_arrow.metadata[_KEY])
            version = about["format"]
            if version == FORMAT:
                return _parts(file.read(), about)
    except (OSError, pa.ArrowException, ValueError, KeyError, TypeError) as error:
        raise DataError(
            f"{path}: these saved contracts are damaged ({error}). Save them again from the chain."
        ) from error
    raise DataError(
        f"{path}: these contracts were saved in format {version}, and this release reads format "
        f"{FORMAT}. Upgrade meanrev, or read the chain again."
    )


def _parts(whole: Any, about: dict[str, Any]) -> dict[str, Any]:
    if len(whole) != sum(table["rows"] for table in about["tables"].values()):
        raise ValueError("rows were added or removed")
    parts, start = {"notes": about["notes"], "warnings": tuple(about["warnings"])}, 0
    for name in (*_TABLES, _OPTIONAL) if _OPTIONAL in about["tables"] else _TABLES:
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
