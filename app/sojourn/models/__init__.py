"""Queueing models, a folder each, and the reply that they share."""
