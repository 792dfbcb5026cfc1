"""What each table's numbers are measured in, for the terminal and the report alike."""

from meanrev.report.phrases import Numbers
from meanrev.results.cells import adds_basis_points

_SHARPE = "Sharpe ratios are annualised."
MONEY = "Amounts are in the account's currency."
YEARS = f"Returns and drawdowns are in percent of wealth. {_SHARPE}"
HOLDING = "The account's size is in its own currency."
RETURNS = "Both are in percent of wealth, after costs."
PROBABILITIES = "Probabilities run from 0 to 1."
BASKETS = (
    "A half-life is the bars in which a deviation halves, if it ever does. In these tables, out of "
    "sample is up to the next refit. Weights are each leg's size in one basket."
)
TRIPS = "A round trip is a basket held on one side, from entry to exit. round_trips.csv lists them."
ENDINGS = "Profits are in the account's currency, after costs."
EXPOSURE = "These are multiples of wealth."
GREEKS = (
    f"{MONEY} Delta is the value of the shares that the options and their hedges move like. The "
    "last bar, on which nothing is hedged, is left out."
)
FAULTS = "These are counts, but for any gap, which is how far a fit may be from its optimum."
CAPACITY = (
    f"Sizes are in the account's currency. {_SHARPE} The largest trade is in percent of its bar's "
    "volume."
)
STALE_CLOSES = "Sizes are signed, and prices are in the data's own units."
SWITCHES = f"{_SHARPE} What was paid is in percent of wealth."


def by_cost(numbers: Numbers, more: str = "") -> str:
    """For a table of Sharpe ratios and costs. `numbers` has the `cost_unit`."""
    return f"{_SHARPE} Costs are in {numbers['cost_unit']}. {more}".strip()


def ladder(result: Numbers) -> str:
    in_points = result["points_per_unit"] > 0
    return by_cost(result, "A point is one percentage point of volatility." * in_points)


def curve(result: Numbers) -> str:
    rest = ", with spreads and hedging" * bool(result.get("profit_by_source"))
    brackets = f"In brackets is the cost in basis points of traded value{rest}."
    return by_cost(result, brackets * adds_basis_points(result["curve"]))


def headline(summary: Numbers) -> str:
    exposure = "Exposure is a multiple of wealth." * (summary["kind"] == "backtest")
    return by_cost(summary["results"][0], f"{PROBABILITIES} {exposure}")


def with_returns(numbers: Numbers) -> str:
    return by_cost(numbers, "Returns and drawdowns are in percent of wealth, over the whole span.")


def luck(summary: Numbers) -> str:
    return f"Costs are in {summary['cost_unit']}. The other columns are probabilities."
