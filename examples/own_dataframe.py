"""From your own DataFrame to a book of baskets and its report, on simulated data."""

from meanrev import backtest
from meanrev.analyzers import write_report
from meanrev.feeds import read_panel, simulate_panel

# Stand in for a vendor's long table: date, ticker, iv.
wide, sectors = simulate_panel(assets=36, days=500)
frame = wide.reset_index().melt("date", var_name="ticker", value_name="iv")

result = backtest(read_panel(frame), sectors, baskets=3, borrow_rate=0.02)
print(result)
print("Saved", write_report(result, "results/report.html"))
