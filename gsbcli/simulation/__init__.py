"""Synthetic time courses whose answers are known."""
