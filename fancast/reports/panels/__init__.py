"""The panels of a dashboard."""
