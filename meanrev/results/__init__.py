"""The record of a run, the result built on it, and its saved form."""
