"""How much commission a plain moving-average strategy can bear, on simulated data."""

import backtrader as bt

from meanrev.analyzers import SharpeVsCost
from meanrev.feeds import ImpliedVolData, simulate_panel
from meanrev.strategies import rerun_at_costs

BASIS_POINTS = [0, 5, 10, 20, 40]


class FadeTheAverage(bt.Strategy):
    def __init__(self) -> None:
        # backtrader makes an indicator's name and params as it runs, so no checker sees them.
        self.average = bt.indicators.SMA(period=20)  # pyright: ignore[reportCallIssue]

    def next(self) -> None:
        self.order_target_percent(target=0.5 if self.data.close[0] < self.average[0] else -0.5)


def build(basis_points: float) -> bt.Cerebro:
    cerebro = bt.Cerebro()
    cerebro.adddata(ImpliedVolData(dataname=simulate_panel(assets=1, days=750)[0]["SIM001"]))
    cerebro.broker.setcommission(commission=basis_points / 10_000)
    cerebro.addstrategy(FadeTheAverage)
    return cerebro


if __name__ == "__main__":
    cerebro = build(0)
    cerebro.addanalyzer(SharpeVsCost, costs=BASIS_POINTS, unit="bp", _name="costs")
    one_run = cerebro.run()[0].analyzers.costs.to_frame()
    # This strategy sizes by wealth, so its trades do depend on cost. Reruns show by how much.
    reruns = rerun_at_costs(build, BASIS_POINTS)

    print("Simulated data.", one_run.attrs["note"])
    print(one_run[["sharpe"]].assign(rerun_sharpe=reruns["sharpe"]).round(3))
