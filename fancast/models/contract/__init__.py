"""What a family implements, and how any model is fitted."""
