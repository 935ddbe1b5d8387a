"""Event simulation of any model: a second opinion that shares no logic with the solvers."""
