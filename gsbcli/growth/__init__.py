"""How fast each cell multiplies or dies."""
