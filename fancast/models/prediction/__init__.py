"""From a posterior to a forecast."""
