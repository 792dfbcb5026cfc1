"""Each job against its baseline, in one run. See docs/performance.md."""
