"""The filtered rule's risk model: how a book's baskets move together, and the book to aim for."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from meanrev.arrays import Bools, Floats, Ints
from meanrev.trading.book import Book

_PAIRS_AT_ONCE = 4096


class Overlap:
    """`C`: half the baskets' correlation and half the identity.

    Keeps `L` with `C^-1 = 2 (I - L'L)`. It has no more rows than the sample has bars.
    """

    def __init__(self, book: Book, changes: Floats) -> None:
        centred = np.moveaxis(changes - changes.mean(axis=0), 0, -2)
        scaled = centred / np.maximum(np.linalg.norm(centred, axis=-2, keepdims=True), 1e-200)
        if 0 < scaled.shape[-1] < scaled.shape[-2]:
            scaled = np.linalg.qr(scaled, mode="r")
        inner = np.eye(scaled.shape[-2]) + scaled @ scaled.swapaxes(-1, -2)
        self._loadings = np.linalg.solve(np.linalg.cholesky(inner), scaled)
        self._weights = book.weights

    def solve(self, scores: Floats) -> Floats:
        """`C^-1 scores`."""
        shared = (self._loadings @ scores[..., None]).swapaxes(-1, -2) @ self._loadings
        return np.asarray(2 * (scores - shared[..., 0, :]))

    def curvature(self, precision: Floats) -> Floats:
        """The diagonal of `B' D^-1 C^-1 D^-1 B`, where `precision` is that of `D^-1`."""
        if sparse.issparse(self._weights):
            assets, first, second, terms = self._pairs
            products = terms * precision[first] * precision[second]
            return np.bincount(assets, products, self._weights.shape[1]).astype(float)
        scaled = self._weights * precision[..., None]
        return np.asarray(2 * ((scaled**2).sum(-2) - ((self._loadings @ scaled) ** 2).sum(-2)))

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Ints, Floats]:
        """In a sparse book, only two baskets that share an asset add to its diagonal entry."""
        legs = self._weights.tocsc()
        assets = np.repeat(np.arange(legs.shape[1]), np.diff(legs.indptr))
        partners = legs.indptr[assets + 1] - np.arange(legs.nnz)  # itself, and those after it
        one = np.repeat(np.arange(legs.nnz), partners)
        other = one + np.arange(len(one)) - np.repeat(partners.cumsum() - partners, partners)
        first, second, rows = legs.indices[one], legs.indices[other], self._loadings.T.copy()
        parts = (slice(at, at + _PAIRS_AT_ONCE) for at in range(0, len(one), _PAIRS_AT_ONCE))
        shared = np.concatenate([(rows[first[x]] * rows[second[x]]).sum(axis=1) for x in parts])
        inverse = np.where(one == other, 2 * (1 - shared), -4 * shared)
        return assets[one], first, second, legs.data[one] * legs.data[other] * inverse


class Aim(NamedTuple):
    """For each unit of `kelly W / K`: `P mu` in baskets, `B' P mu` and `(B' P B)_ii` by asset."""

    units: Floats
    holdings: Floats
    curvature: Floats


@dataclass(eq=False)
class Risk:
    """One bar's `P = D^-1 C^-1 D^-1`, and how a forecast decays."""

    coefficient: Floats
    precision: Floats  # 1 / s
    overlap: Overlap
    _last: tuple[object, Aim] | None = None  # a run is traded again at many costs

    def aim(self, book: Book, expected: Floats, delay: int, barred: Bools) -> Aim:
        """For the bar on which the trade will be held, without the baskets of `barred` assets."""
        key = delay, barred.tobytes()
        if self._last is None or self._last[0] != key:
            active = ~book.touches(barred)
            precision = self.precision * active
            units = precision * self.overlap.solve(precision * expected * self.coefficient**delay)
            curvature = self.overlap.curvature(self.precision)
            if book.columns is not None:
                curvature = curvature[book.columns]
            # An asset with no basket left to hold has no band to stay in.
            kept = ~barred if active.all() else ~barred & book.in_use(active)
            holdings = book.contracts(units[..., None, :]) * kept[..., None, :]
            self._last = key, Aim(units[..., None, :], holdings, (curvature * kept)[..., None, :])
        return self._last[1]
