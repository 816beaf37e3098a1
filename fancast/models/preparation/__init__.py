"""From published series to what a family models, and back."""
