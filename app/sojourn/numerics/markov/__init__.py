"""Markov chains: stationary laws and times to absorption."""
