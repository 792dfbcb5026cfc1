"""Prices by date and asset: cleaning, the calendar and inspection."""
