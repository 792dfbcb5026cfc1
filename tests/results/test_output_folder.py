"""A folder holds one run's files at a time, and everything else in it is left alone."""

import errno
import hashlib
import io
import json
import os
import tempfile
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from meanrev import DataError
from meanrev.results.saved.folder import replace_run
from meanrev.system.files import make_folder, write_atomically

SUMMARY = {"versions": {"meanrev": "0.1.0"}}
STUDY = {"episodes.csv": "old", "frontier_crossing.png": b"old", "report.html": "old"}
BACKTEST = {"curve.csv": "new", "report.html": "new"}


def contents(folder):
    return {
        x.relative_to(folder).as_posix(): x.is_file() and x.read_bytes() for x in folder.rglob("*")
    }


def png(dpi):
    buffer = io.BytesIO()
    Figure(figsize=(0.1, 0.1)).savefig(buffer, dpi=dpi)
    return buffer.getvalue()


def test_a_run_removes_the_last_runs_files_and_no_others(tmp_path):
    replace_run(tmp_path, SUMMARY, STUDY | {"curves.csv": "old"})
    theirs = {"curves.csv": b"edited", "frontier_pca.png": b"mine", "checkpoints/a.npz": b"work"}
    for name, content in theirs.items():
        write_atomically(tmp_path / name, content)
    saved = replace_run(tmp_path, SUMMARY, BACKTEST)
    found = contents(tmp_path)
    assert json.loads(found.pop("summary.json")) == saved
    assert saved["files"] == dict.fromkeys(BACKTEST, hashlib.sha256(b"new").hexdigest())
    assert found == theirs | {"checkpoints": False, "curve.csv": b"new", "report.html": b"new"}


def test_a_record_cannot_name_a_file_outside_its_folder(tmp_path):
    kept = write_atomically(tmp_path / "kept.csv", "x")
    record = SUMMARY | {"files": {"../kept.csv": hashlib.sha256(b"x").hexdigest()}}
    write_atomically(tmp_path / "out/summary.json", json.dumps(record))
    replace_run(tmp_path / "out", SUMMARY, BACKTEST)
    assert kept.read_text() == "x"


@pytest.mark.parametrize("ours", [True, False])
def test_the_first_releases_files_are_known_without_a_record(tmp_path, ours):
    stale = {
        "episodes.csv": "window,date,pool,criterion,min_variance,sparsity,cost,sharpe\n",
        "frontier.csv": "criterion,min_variance,sparsity,intercept,slope,break_even\n",
        "frontier_crossing.png": png(140),
    }
    theirs = {
        "baskets.csv": "apples,pears\n",
        "positions.csv": "date,AAPL\n",
        "frontier_pca.png": png(100),
        "frontier_best.png": png(140),
    }
    summary = {"summary.json": json.dumps(SUMMARY if ours else ["another program's"])}
    for name, content in (stale | theirs | summary).items():
        write_atomically(tmp_path / name, content)
    replace_run(tmp_path, SUMMARY, BACKTEST)
    assert set(contents(tmp_path)) == {*theirs, *BACKTEST, *summary, *([] if ours else stale)}


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "Disk full"), KeyboardInterrupt()])
@pytest.mark.parametrize(("module", "call", "count"), [(os, "fsync", 3), (Path, "replace", 7)])
def test_a_failure_at_any_step_leaves_the_last_run_whole(tmp_path, error, module, call, count):
    replace_run(tmp_path, SUMMARY, STUDY)
    before, real = contents(tmp_path), getattr(module, call)
    for step in range(count):
        calls = iter(range(100))

        def failing(*arguments, calls=calls, step=step):
            if next(calls) == step:
                raise error
            return real(*arguments)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(module, call, failing)
            with pytest.raises(DataError if isinstance(error, OSError) else KeyboardInterrupt):
                replace_run(tmp_path, SUMMARY, BACKTEST)
        assert contents(tmp_path) == before


def test_a_folder_that_refuses_files_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(*arguments, **_):
        tries.append(arguments)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.delattr(tempfile, "TemporaryFile")  # which on Windows would try again and again
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(DataError, match="Access is denied"):
        make_folder(tmp_path)
    assert len(tries) == 1
