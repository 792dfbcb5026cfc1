"""What a criterion is given: one pool's in-sample prices, and nothing later."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.baskets.moments import Moments
from meanrev.errors import FitError
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import name_some
from meanrev.settings.parts import OwnFunction


@dataclass(frozen=True, eq=False)
class Sample:
    """`(bars, assets)` prices without gaps."""

    prices: Floats
    dates: pd.Index
    assets: Sequence[Any]
    lags: int

    @cached_property
    def moments(self) -> Moments:
        return Moments.of(self.prices, self.lags)

    def weights_from(self, function: OwnFunction) -> Floats:
        """A user's weights, checked. All zeros pass the pool over, as does raising `FitError`."""
        values, last = self.prices.copy(), self.dates[-1]
        values.flags.writeable = False
        frame = pd.DataFrame(values, self.dates.copy(deep=True), list(self.assets), copy=False)
        when = date_text(last) if isinstance(last, pd.Timestamp) else f"bar {last}"
        answer = function.call(frame, when)
        wanted = f"a finite weight for each of {name_some(self.assets, 12)}, or a Series by asset"
        if isinstance(answer, dict | pd.Series):
            answer = pd.Series(answer)
            if answer.index.isin(self.assets).all() and answer.index.is_unique:
                answer = answer.reindex(list(self.assets), fill_value=0.0)
            elif not answer.index.equals(pd.RangeIndex(len(self.assets))):
                raise function.bad_answer(when, f"weights for {name_some(answer.index)}", wanted)
        try:
            weights = np.real_if_close(np.asarray([] if answer is None else answer))
            weights = weights.astype(
                float, casting="unsafe" if weights.dtype == object else "same_kind"
            )
        except (TypeError, ValueError) as error:
            raise function.bad_answer(when, "something other than real numbers", wanted) from error
        if weights.shape != (len(self.assets),):
            fault = "None" if answer is None else f"shape {weights.shape}"
            raise function.bad_answer(when, fault, wanted)
        if not np.isfinite(weights).all():
            raise function.bad_answer(when, "NaN or infinity", wanted)
        if not weights.any():
            raise FitError(f"{function} gave every asset a weight of zero.")
        return weights
