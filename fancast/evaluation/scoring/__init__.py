"""Scores of forecasts, and tests of them."""
