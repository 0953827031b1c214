"""Couplings, trainers and checkpoints."""
