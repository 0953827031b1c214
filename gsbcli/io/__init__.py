"""Readers, artifacts, time labels and every AnnData key."""
