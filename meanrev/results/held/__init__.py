"""A run's journal, read for the way in which it was held: in the series, or in straddles."""

from meanrev.results.held.protocol import Held
from meanrev.results.held.series import HeldSeries
from meanrev.results.held.straddles import HeldStraddles
from meanrev.results.record import RunRecord


def held_in(run: RunRecord) -> Held:
    return HeldSeries(run) if run.market.straddles is None else HeldStraddles(run)
