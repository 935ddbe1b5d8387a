"""Exact answers to queueing questions."""

__version__ = "0.1.0"
