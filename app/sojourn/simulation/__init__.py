"""Compiled event simulation. It shares no logic with the solvers, so each is a check on the other.

A `Simulator` plays a system and fills a `Recorder`. A `Run` cuts its play into slices, finds the warm-up and
goes on until the slices are precise enough. `Estimates` turns slices into results with intervals.
docs/methods/simulation.md gives the method and its measured coverage.

Only `compiler`, and the modules that use it, load numba. Nothing imports them until a system is simulated.
"""
