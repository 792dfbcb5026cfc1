"""A basket is known by its legs and their proportions, whatever its place or size."""

import numpy as np
import pytest
from scipy import sparse

from meanrev.baskets.reversion import ARFit
from meanrev.trading.book import Book


@pytest.mark.parametrize("stored", [np.array, lambda x: sparse.csr_array(np.array(x))])
def test_a_key_outlasts_a_refit(stored):
    def book(*weights):
        return Book.of(stored(weights), [ARFit(0.0, 0.9, 1.0)] * len(weights))

    old = book([1.0, -0.3, 0], [0, 1.0, -1], [0, 1.0, -1], [1.0, 0, -1])
    new = book([0, -2.0, 2], [1.0, 0, -1.001], [0.1, -0.1 * 0.3, 0])
    assert old.keys.keys() & new.keys.keys() == {((1, 2), (1, -1), 0), ((0, 1), (1, -0.3), 0)}
    assert new.baskets_shared_with(old) == [(1, 0, -0.5), (0, 2, pytest.approx(10))]
