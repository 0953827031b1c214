"""A time course as arrays, its map to genes, and every AnnData key."""
