"""Sweeps, searches and batches, over any model."""
