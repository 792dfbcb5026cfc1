"""The array types that the mathematics passes around, and a product of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Stamps = NDArray[np.datetime64]


def over_assets(matrix: Any, by_asset: Any) -> Floats:
    """`(..., rows, assets)` times `(..., assets)`, summed over the assets."""
    if by_asset.ndim == 1:
        return matrix @ by_asset  # type: ignore[no-any-return]
    return (matrix @ by_asset[..., None])[..., 0]  # type: ignore[no-any-return]
