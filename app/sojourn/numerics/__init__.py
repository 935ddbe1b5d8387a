"""Recursions, Markov chains and transform inversion. Nothing here knows of queues."""
