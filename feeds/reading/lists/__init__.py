"""Small tables about tickers: their events and their sectors."""
