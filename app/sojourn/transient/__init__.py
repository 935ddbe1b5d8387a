"""A pool whose load and settings change over time: see docs/methods/timeline.md.

`request` reads the intervals. `exact` answers for exponential laws, and needs no compiler. `simulated`
answers for any pool.
"""
