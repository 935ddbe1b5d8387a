"""Recursions, Markov chains and transform inversion. Nothing here knows of queues.

Loading SciPy is most of the time that a command takes. So `scipy.optimize` and `scipy.interpolate` are named
through `import scipy`, which loads them on first use. `scipy.signal` and `scipy.stats` are not used at all.
"""
