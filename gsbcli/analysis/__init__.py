"""Prediction, metrics, validation, fates and drivers."""
