"""Distributions of times and counts: from a tail, a transform or a table."""
