"""Runs requests: solver processes, the cache and jobs, on this machine or through Redis."""
