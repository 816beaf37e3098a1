"""Cross-validation and marginal likelihoods of fits."""
