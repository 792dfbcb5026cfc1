"""Functions named on the command line."""

import pickle
import sys
import traceback

import joblib
import numpy as np
import pytest

from meanrev.errors import SettingsError
from meanrev.system.loading import load_function

RULE = """
from __future__ import annotations
import dataclasses, functools
import neighbour

@dataclasses.dataclass
class Scale:
    by: int = neighbour.K

@functools.cache
def rule(x):
    return x * Scale().by
"""


@pytest.fixture(autouse=True)
def _own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def project(folder, k=3):
    folder.mkdir(exist_ok=True)
    (folder / "neighbour.py").write_text(f"K = {k}")
    (folder / "my.py").write_text(RULE)
    return folder


def test_files_and_modules_are_found(tmp_path, monkeypatch):
    project(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    for text in ("my.py:rule", "my:rule", "~/my.py:rule", f"{tmp_path / 'my.py'}:rule"):
        function = load_function(text, tmp_path)
        assert (function(2), function.__name__) == (6, "rule")
    assert load_function("numpy.linalg:norm") is np.linalg.norm


@pytest.mark.skipif(sys.platform == "win32", reason="every absolute path there has a drive")
def test_a_drive_letter_is_part_of_the_path(tmp_path):
    project(tmp_path / "C:")
    assert load_function("C:/my.py:rule", tmp_path)(2) == 6


def test_each_file_gets_its_own_neighbours(tmp_path):
    functions = [load_function("my.py:rule", project(tmp_path / str(k), k)) for k in (3, 4)]
    assert [function(1) for function in functions] == [3, 4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("my.py", "my.py:name"),
        ("my.py:", "my.py:name"),
        (r"C:\rules\my.py", "my.py:name"),
        ("C:my.py", "my.py:name"),
        ("lost.py:rule", "Cannot read .*lost.py"),
        ("lost.module:rule", "no module 'lost.module'"),
        ("my.py:rul", "Choose among Scale, rule"),
        ("my.py:neighbour.K", "cannot be called"),
    ],
)
def test_what_is_not_a_function_is_refused(tmp_path, text, cause):
    with pytest.raises(SettingsError, match=cause):
        load_function(text, project(tmp_path))


@pytest.mark.parametrize("text", ["faulty.py:rule", "faulty:rule"])
@pytest.mark.parametrize("line", ["import not_installed", "open('not there')"])
def test_an_error_in_the_file_keeps_its_traceback(tmp_path, text, line):
    (tmp_path / "faulty.py").write_text(f"\n{line}\n")
    with pytest.raises((ModuleNotFoundError, FileNotFoundError)) as caught:
        load_function(text, tmp_path)
    last = traceback.extract_tb(caught.tb)[-1]
    assert (last.lineno, last.line) == (2, line)


def test_it_reaches_running_workers_as_it_was_loaded(tmp_path):
    with joblib.Parallel(2) as parallel:
        parallel(joblib.delayed(abs)(x) for x in range(2))
        function = load_function("my.py:rule", project(tmp_path))
        (tmp_path / "my.py").write_text("def rule(x): return 0")
        assert parallel(joblib.delayed(function)(x) for x in range(3)) == [0, 3, 6]
    assert pickle.loads(pickle.dumps(function))(2) == 6
