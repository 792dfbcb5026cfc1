"""`load_results`."""

import json
import os
import warnings
from typing import Any

from meanrev.errors import DataWarning
from meanrev.results.provenance import SUMMARY
from meanrev.results.saved import first_release
from meanrev.results.saved.loaded import LoadedBacktest, LoadedBacktests, LoadedStudy
from meanrev.results.saved.opened import OpenedFolder
from meanrev.results.saved.schema import SCHEMAS, Schema, untagged
from meanrev.sweep.result import SweepResult


def load_results(folder: str | os.PathLike[str]) -> Any:
    """Reopen the backtest, study or sweep that the command line or `save_results` put in `folder`.

    The result has the live one's tables as attributes, and its `summary()`, and the plot functions
    take it. Several backtests come as a sequence, which a criterion's name also indexes.

    A damaged folder raises `DataError`, and so does asking an older one for a table that it lacks.
    A file that has been changed, but can still be read, gives a `DataWarning`.
    """
    opened = OpenedFolder(folder)
    with opened.blaming(SUMMARY):
        recorded = "files" in opened.summary
        result = _result(opened, _tables(opened) if recorded else first_release.tables_of(opened))
    if opened.changed:
        warnings.warn(
            f"Changed since the run was saved in {opened.path}, by their SHA-256: "
            f"{', '.join(opened.changed)}. Their numbers may have been rounded or edited. Restore "
            "the files, or run again.",
            DataWarning,
            stacklevel=2,
        )
    return result


def _tables(folder: OpenedFolder) -> dict[str, dict[str, Any]]:
    """Each table, by its criterion's label and its name."""
    with folder.blaming(SCHEMAS):
        content = folder.read(SCHEMAS)
        # Nobody edits this by hand, and it decides which rows are whose. Git may change line ends.
        if SCHEMAS in folder.changed and not folder.matches(SCHEMAS, content.replace(b"\r", b"")):
            raise ValueError("it no longer matches its recorded SHA-256")
        return {
            owner: {
                name: untagged(x["value"]) if "value" in x else folder.table(Schema.from_json(x))
                for name, x in schemas.items()
            }
            for owner, schemas in json.loads(content).items()
        }


def _result(folder: OpenedFolder, tables: dict[str, dict[str, Any]]) -> Any:
    path, summary = folder.path, folder.summary
    if summary["kind"] == "sweep":  # which is made of its tables alone
        return SweepResult(tables[""], tables[""]["about"])
    if summary["kind"] == "study":
        return LoadedStudy(path, summary, tables)
    if len(tables) != len(summary["results"]):
        raise ValueError(f"it has {len(summary['results'])} results, and {len(tables)} were saved")
    results = {
        label: LoadedBacktest(path, summary, own, place)
        for place, (label, own) in enumerate(tables.items())
    }
    return LoadedBacktests(results) if len(results) > 1 else next(iter(results.values()))
