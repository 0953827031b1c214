"""Distances to observed cells, their controls, and the verdicts."""
