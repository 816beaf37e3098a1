"""A user's own PyMC model, `fc.from_pymc`."""
