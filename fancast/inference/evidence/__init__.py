"""Marginal likelihoods, by annealing from an approximation of the posterior."""
