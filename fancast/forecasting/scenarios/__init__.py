"""Named scenarios on a baseline forecast."""
