"""A folder of results, opened: its summary, and its files checked against their record."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from meanrev.errors import DataError
from meanrev.results.provenance import RESULT_FORMAT, SUMMARY, restored
from meanrev.results.saved.csv_files import read_table
from meanrev.results.saved.schema import SCHEMAS, Schema, untagged
from meanrev.system.files import as_path

_KINDS = ("backtest", "study", "sweep")


class OpenedFolder:
    """`changed` names the files that differ from their recorded SHA-256."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = as_path(path)
        try:
            # Files are found by listing, so that no record can name one elsewhere.
            self._names = {one.name for one in self.path.iterdir() if one.is_file()}
        except OSError as error:
            raise DataError(
                f"Cannot open the folder {self.path}: {error.strerror or error}. Pass the folder "
                "that was given to --out or to save_results."
            ) from error
        if SUMMARY not in self._names:
            raise DataError(
                f"{self.path} has no {SUMMARY}, so it holds no finished run. Pass the folder that "
                "was given to --out or to save_results."
            )
        self._contents: dict[str, bytes] = {}
        with self.blaming(SUMMARY):
            self.summary: dict[str, Any] = restored(json.loads(self.read(SUMMARY)))
            self._require_known()
            self.record = dict(self.summary.get("files", {}))
        present = [name for name in self.record if name in self._names]
        self.changed = [name for name in present if not self.matches(name, self.read(name))]

    def matches(self, name: str, content: bytes) -> bool:
        return bool(hashlib.sha256(content).hexdigest() == self.record[name])

    def read(self, name: str) -> bytes:
        """Read once, so that what is checked is what is used even if a run is saving here."""
        if name not in self._names:
            raise self.damaged(name, "it is missing")
        if name not in self._contents:
            try:
                self._contents[name] = (self.path / name).read_bytes()
            except OSError as error:
                raise self.damaged(name, error.strerror or str(error)) from error
        return self._contents[name]

    def tables(self) -> dict[str, dict[str, Any]]:
        """Each table that tables.json describes, by its criterion's label and its name."""
        with self.blaming(SCHEMAS):
            content = self.read(SCHEMAS)
            # Nobody edits this, and it decides which rows are whose. Git may change line ends.
            if SCHEMAS in self.changed and not self.matches(SCHEMAS, content.replace(b"\r", b"")):
                raise ValueError("it no longer matches its recorded SHA-256")
            return {
                owner: {
                    name: untagged(x["value"]) if "value" in x else self.table(Schema.from_json(x))
                    for name, x in schemas.items()
                }
                for owner, schemas in json.loads(content).items()
            }

    def table(self, schema: Schema) -> Any:
        with self.blaming(schema.file):
            return read_table(
                self.read(schema.file) if schema.file else schema.text.encode(), schema
            )

    def damaged(self, name: str, how: str) -> DataError:
        hint = " A spreadsheet changes a file when it saves it." * (
            name.endswith(".csv") and name in self._names
        )
        return DataError(
            f"Cannot load {self.path / name}: {how}.{hint} Restore the file as meanrev wrote it, "
            "or run again."
        )

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        """Turn whatever a file's content breaks into an error that names the file."""
        try:
            yield
        except DataError:
            raise
        except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
            raise self.damaged(name, f"it is not JSON ({error})") from error
        except ValueError as error:
            raise self.damaged(name, str(error)) from error
        except (LookupError, TypeError, AttributeError) as error:
            how = (
                f"it lacks {error}" if isinstance(error, KeyError) else "it is not as it was saved"
            )
            raise self.damaged(name, how) from error

    def _require_known(self) -> None:
        summary: Any = self.summary
        if not isinstance(summary, dict) or "meanrev" not in summary.get("versions", ()):
            raise ValueError("it is not the summary of a meanrev run")
        if summary["format"] > RESULT_FORMAT or summary["kind"] not in _KINDS:
            raise DataError(
                f"{self.path} holds a {summary['kind']} in format {summary['format']}, from "
                f"meanrev {summary['versions']['meanrev']}. This version reads backtests, studies "
                f"and sweeps up to format {RESULT_FORMAT}. Upgrade meanrev."
            )
        if summary["format"] not in range(1, RESULT_FORMAT + 1):
            raise ValueError(f"there is no format {summary['format']}")
