"""JSON and Parquet, to a DataFrame, or to a grid where the columns have no names."""

import io
import json
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.tables import Grid, NoTableError, Origin

PARQUET_MARK = b"PAR1"


def read_parquet(raw: bytes, label: str, budget: limits.ByteBudget) -> pd.DataFrame:
    """A Parquet file. pyarrow is slow to load, so it waits until one is met."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(raw))
        facts = file.metadata
        limits.check_shape(facts.num_rows, facts.num_columns, label)
        stored = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
        budget.spend(max(0, stored - len(raw)), label)
        frame: pd.DataFrame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"{label}: the Parquet file is damaged ({error}). Export it again."
        ) from error
    return frame


def read_json(text: bytes, origin: Origin) -> pd.DataFrame | Grid:
    """Records (in a list, one a line, or under a key), rows, or a table as pandas writes it."""
    label = origin.label

    def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise DataError(f"{label}: one object has the key {key!r} twice. Keep one of them.")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=unique_keys)
    source, documents, position = text.decode().rstrip(), [], 0
    try:
        while position < len(source):
            while source[position].isspace():
                position += 1
            document, position = decoder.raw_decode(source, position)
            documents.append(document)
        whole = _unwrap(documents[0]) if len(documents) == 1 else documents
        return _as_grid(whole, origin) or _tabulate(whole, label)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{label}, line {error.lineno}: it is not valid JSON ({error.msg}). Correct it, or "
            "export it again."
        ) from error
    except DataError:
        raise
    except (ValueError, TypeError, RecursionError) as error:
        raise _not_a_table(label) from error


def _unwrap(document: Any) -> Any:
    """The rows or records that a server's reply keeps under `result`, `data` and the like."""
    inner = document
    while isinstance(inner, dict):
        nested = [key for key, part in inner.items() if isinstance(part, list | dict) and part]
        if len(nested) != 1 or nested[0].isupper():  # a key in capitals is a ticker
            return document
        inner = inner[nested[0]]
    rows = isinstance(inner, list) and all(isinstance(row, list | dict) for row in inner)
    return inner if rows else document


def _as_grid(document: Any, origin: Origin) -> Grid | None:
    """A list of equal rows, as exchanges give their bars."""
    if not isinstance(document, list) or not all(isinstance(row, list) for row in document):
        return None
    widths = np.array([len(row) for row in document], dtype=np.int64)
    if len(set(widths.tolist())) != 1 or widths[0] < 2:
        return None
    limits.check_shape(len(document), int(widths[0]), origin.label)
    texts = [["" if cell is None else str(cell) for cell in row] for row in document]
    return Grid(origin, np.array(texts, dtype=object), np.arange(1, len(texts) + 1), widths)


def _tabulate(document: Any, label: str) -> pd.DataFrame:
    if _is_records(document):
        limits.check_shape(len(document), len(set().union(*document)), label)
        return pd.DataFrame(document, dtype=object)
    if not isinstance(document, dict) or not document:
        raise _not_a_table(label)
    if {"columns", "data"} <= document.keys():
        if any(len(row) != len(document["columns"]) for row in document["data"]):
            raise DataError(f"{label}: a row of 'data' does not match 'columns'. Export it again.")
        return pd.DataFrame(
            document["data"], document.get("index"), document["columns"], dtype=object
        )
    lists = {key: part for key, part in document.items() if _is_records(part)}
    if len(lists) == 1 and not next(iter(lists)).isupper():  # {"data": [...], "status": "ok"}
        return _tabulate(next(iter(lists.values())), label)
    if lists:
        return _tabulate(
            [{"ticker": key, **record} for key, part in lists.items() for record in part], label
        )
    if all(isinstance(part, dict) for part in document.values()):
        limits.check_shape(len(set().union(*document.values())), len(document), label)
    elif not any(isinstance(part, list | dict) for part in document.values()):
        return pd.Series(document, dtype=object).to_frame("")
    return pd.DataFrame(document, dtype=object)


def _is_records(part: Any) -> bool:
    return isinstance(part, list) and bool(part) and all(isinstance(row, dict) for row in part)


def _not_a_table(label: str) -> NoTableError:
    return NoTableError(
        f"{label}: the JSON holds no table. Write a list of records, such as "
        '[{"date": "2024-01-31", "ticker": "AAPL", "iv": 0.25}].'
    )
