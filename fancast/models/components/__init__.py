"""Parts of a likelihood or a prior that several families have."""
