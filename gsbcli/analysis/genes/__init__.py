"""Genes in time: their trends, the drivers of fates, when those are decided, and what a treatment changes."""
