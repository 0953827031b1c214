"""Cells at other times, and cells from noise."""
