"""Uncertainty learnt from a forecaster's own record of point forecasts."""
