"""Draw paths of a fitted model."""
