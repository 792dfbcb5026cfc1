"""Tables as CSV files, with the record of their layouts."""

import json
from collections.abc import Sequence
from typing import Any

import pandas as pd

from meanrev.results.saved.layout import LAYOUTS, Layout, is_nested
from meanrev.results.saved.values import tagged
from meanrev.system.files import csv_text


class TableWriter:
    """Gathers the tables of one result or several. Those of one name share a file."""

    def __init__(self) -> None:
        self._parts: dict[str, list[pd.DataFrame]] = {}
        self._layouts: dict[str, dict[str, Any]] = {}

    def add(
        self,
        name: str,
        table: "pd.DataFrame | pd.Series[Any]",
        owner: str = "",
        *,
        labelled: bool = True,
        header: Sequence[str] = (),
        own_file: bool = True,
    ) -> None:
        """`owner` is a criterion's label, which becomes the second column if `labelled`."""
        flat = table.to_frame() if isinstance(table, pd.Series) else table
        numbered = table.index.names == [None] and table.index.equals(pd.RangeIndex(len(table)))
        flat = flat.reset_index(drop=numbered, allow_duplicates=True)
        flat = flat.set_axis(list(header or map(str, flat.columns)), axis=1)
        cells = _with_json(flat)
        if own_file:
            label = owner if owner and labelled else None
            layout = Layout.of(table, flat, file=f"{name}.csv", label=label)
            if label:
                cells.insert(1, "criterion", label, allow_duplicates=True)
            self._parts.setdefault(layout.file, []).append(cells)
        else:
            layout = Layout.of(table, flat, text=csv_text(cells))
        self._layouts.setdefault(owner, {})[name] = layout.to_json()

    def note(self, name: str, value: Any) -> None:
        """Keep something that is not a table."""
        self._layouts.setdefault("", {})[name] = {"value": tagged(value)}

    def files(self) -> dict[str, str]:
        """Each file's content, by name."""
        tables = {name: pd.concat(x, ignore_index=True) for name, x in self._parts.items()}
        layouts = json.dumps(self._layouts, allow_nan=False) + "\n"
        return {name: csv_text(table) for name, table in tables.items()} | {LAYOUTS: layouts}


def _with_json(table: pd.DataFrame) -> pd.DataFrame:
    """Pools and weights as JSON, which no ticker's own punctuation can confuse."""
    cells = table.copy()
    for place, (name, column) in enumerate(table.items()):
        if is_nested(name, column):
            texts = [json.dumps(x, ensure_ascii=False) for x in column]
            cells.isetitem(place, pd.Series(texts, dtype=object).to_numpy())
    return cells
