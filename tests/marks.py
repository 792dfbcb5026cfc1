"""Marks for the tests that some Pythons cannot run."""

import sys

import pytest

PICKLES_A_CEREBRO = pytest.mark.skipif(
    sys.version_info >= (3, 14), reason="a Cerebro holds itertools' objects, which no longer pickle"
)
