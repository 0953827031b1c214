"""Optimal transport: the couplings of a time course, their costs, and every Sinkhorn solver."""
