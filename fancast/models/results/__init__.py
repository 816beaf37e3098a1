"""A fit, its ArviZ groups and its convergence."""
