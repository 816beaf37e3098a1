"""A contest with the US Survey of Professional Forecasters: see docs/contests.md."""
