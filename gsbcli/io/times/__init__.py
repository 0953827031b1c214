"""From time labels to numbers."""
