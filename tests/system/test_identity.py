"""A digest changes with the code and values that a function refers to, and with nothing else."""

import json
import os
import subprocess
import sys

import pytest

from meanrev.system.identity import function_digest
from tests.markets import ROOT

HEAD = """
import abc, collections, dataclasses, enum, functools, logging, re, sys
import numpy as np, pandas as pd
"""
# Each defines `f`, with a number in place of KNOB.
CASES = {
    "constant": "def f(x): return x * KNOB",
    "lambda": "f = lambda x: [v * KNOB for v in x]",
    "default": "def f(x, k=KNOB): return x * k",
    "keyword": "def f(x, *, k=KNOB): return x * k",
    "closure": "f = (lambda k: lambda x: x * k)(KNOB)",
    "global": "K = KNOB\ndef f(x): return [v * K for v in x]",
    "attribute": "def f(x): return x * f.k\nf.k = KNOB",
    "array": "A = np.zeros(5000); A[2500] = KNOB\ndef f(x): return np.linalg.norm(A)",
    "objects": "A = np.array(['a', KNOB], dtype=object)\ndef f(x): return A",
    "masked": "A = np.ma.masked_equal([1, 2], KNOB)\ndef f(x): return A",
    "frame": "D = pd.DataFrame({'a': [KNOB], 'b': ['x']})\ndef f(x): return D.a",
    "label": "D = pd.DataFrame({'aKNOB': pd.Categorical(['x'])})\ndef f(x): return D",
    "dates": "S = pd.Series(1, pd.date_range('202KNOB', periods=3, tz='UTC'))\nf = lambda: S",
    "set": "S = {'KO', 'PEP', 'GM', ('F', KNOB)}\ndef f(x): return x in S or x in {'a', 'b', 'c'}",
    "generator": "R = np.random.default_rng(KNOB)\ndef f(x): return R.normal()",
    "pattern": "P = re.compile('KNOB')\ndef f(x): return P.match(x)",
    "cycle": "def g(x): return f(x - KNOB)\ndef f(x): return g(x)",
    "loop": "L = [KNOB]; L.append(L)\ndef f(x): return L",
    "partial": "f = functools.partial(np.quantile, q=0.KNOB)",
    "ufunc": "from scipy.special import expit\ndef f(x): return expit(np.log(x)) + KNOB",
    "method": "class C:\n def m(self): return self.k\nc = C(); c.k = KNOB; f = c.m",
    "base": "class B(abc.ABC):\n @property\n def k(self): return KNOB\n"
    "class C(B):\n def __call__(self): return super().k\nf = C()",
    "slots": "class C:\n __slots__ = 'k'\n def __call__(self): pass\nf = C(); f.k = KNOB",
    "hidden": "class C:\n def __getstate__(self): return {}\n def __call__(self): pass\n"
    "f = C(); f.k = KNOB",
    "dataclass": "@dataclasses.dataclass(frozen=True)\nclass C:\n k: int = 0\n"
    " @functools.cached_property\n def p(self): pass\n def __call__(self): pass\nf = C(KNOB)",
    "namedtuple": "P = collections.namedtuple('P', 'k')(KNOB)\ndef f(x): return P.k",
    "enum": "class E(enum.Enum):\n A = KNOB\ndef f(x): return E.A.value",
    "cached": "@functools.cache\ndef f(x): return KNOB",
    "vectorized": "@np.vectorize\ndef f(x): return KNOB",
    "library wrapper": "@np.errstate(all='ignore')\ndef f(x): return KNOB",
    "borrowed name": "@functools.wraps(np.mean)\ndef f(x): return KNOB",
    "logged": "log = logging.getLogger('a')\ndef f(x): log.info(KNOB); print(file=sys.stderr)",
    "reads a file": "def f(x): return pd.read_csv('KNOB.csv').query('a > 0')",
    "module": "import aid\ndef f(x): return aid.g(x)",
    "whole module": "import aid\ndef f(x): return getattr(aid, 'g')(x)",
    "late import": "def f(x):\n from aid import g\n import scipy.stats\n return g(x)",
}
DIGEST_ALL = """
import json, pathlib
from meanrev.system.identity import function_digest
from meanrev.system.loading import load_function
files = sorted(pathlib.Path().glob("case *.py"))
print(json.dumps({file.stem[5:]: function_digest(load_function(f"{file}:f")) for file in files}))
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Every case's digest in three processes: the second only has a comment, the third an edit."""
    digests = []
    for seed, (knob, comment) in enumerate([("1", ""), ("1", "# moved\n"), ("2", "")]):
        folder = tmp_path_factory.mktemp("run")
        (folder / "aid.py").write_text(f"{comment}K = {knob}\ndef g(x): return x * K")
        for name, source in CASES.items():
            (folder / f"case {name}.py").write_text(comment + HEAD + source.replace("KNOB", knob))
        env = {**os.environ, "PYTHONHASHSEED": str(seed), "PYTHONPATH": str(ROOT)}
        printed = subprocess.check_output([sys.executable, "-c", DIGEST_ALL], cwd=folder, env=env)
        digests.append(json.loads(printed))
    return digests


def defined(source):
    namespace = {"__name__": "__main__"}
    exec(HEAD + source, namespace)
    return namespace["f"]


@pytest.mark.parametrize("case", CASES)
def test_a_rerun_keeps_the_digest_and_an_edit_changes_it(runs, case):
    first, rerun, edited = (run[case] for run in runs)
    assert first == rerun != edited


@pytest.mark.parametrize(
    "source",
    [
        "G = (k for k in range(9))\ndef f(x): return next(G)",
        "import threading; L = threading.Lock()\ndef f(x): return L",
    ],
)
def test_what_cannot_be_followed_never_repeats(source):
    function = defined(source)
    assert len({function_digest(function) for _ in range(2)}) == 2


def test_equal_values_of_different_types_differ():
    values = ["1", "1.0", "True", "'1'", "b'1'", "[1]", "(1,)", "{1}", "np.int8(1)", "np.uint8(1)"]
    digests = {function_digest(defined(f"K = {value}\nf = lambda: K")) for value in values}
    assert len(digests) == len(values)


def test_use_and_unrelated_globals_change_nothing():
    source = "D = pd.DataFrame({'a': 1.0}, pd.date_range('2024', periods=9))\n"
    function = defined(source + "def f(): return D.loc['2024-01-03':].a.sum()")
    before = function_digest(function)
    for _ in range(100):  # enough for Python to specialise the code
        function()
    function.__globals__["unrelated"] = object()
    assert function_digest(function) == before


def test_a_library_counts_by_its_version(tmp_path):
    def digest_with(version, body):
        site = tmp_path / version / body / "site-packages"
        (site / f"scores-{version}.dist-info").mkdir(parents=True)
        (site / f"scores-{version}.dist-info" / "METADATA").write_text(
            f"Name: scores\nVersion: {version}\n"
        )
        (site / "scores").mkdir()
        (site / "scores" / "linear.py").write_text(f"def score(prices):\n    return {body}\n")
        script = f"""
import sys
sys.path.insert(0, {str(site)!r})
from meanrev.system.identity import function_digest
from scores.linear import score
assert function_digest(score) == function_digest(score)
print(function_digest(score))
"""
        return subprocess.check_output([sys.executable, "-c", script], cwd=ROOT)

    assert digest_with("1.0", "1") == digest_with("1.0", "2") != digest_with("99", "1")
