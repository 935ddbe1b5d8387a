"""Distributions of times and counts, as the solvers return them.

A solver gives the one thing that it knows, and a class here derives the rest, with an error for each number.

| The solver knows | Class | Module |
|---|---|---|
| P(X > t), to rounding | `TailTime` | `tail` |
| P(X > t), by a costly method that can be refined | `RefinableTime` | `tail` |
| A `Law` | `LawTime` | `tail` |
| A Laplace transform | `TransformedTime` | `transformed` |
| A generating function | `TransformedCount` | `generated` |
| A pmf, perhaps with a geometric or matrix-geometric tail | `TabulatedCount` | `table` |
| Other distributions | `ShiftedTime`, `ScaledTime`, `MixedTime`, `SummedTime`, `sum_of_copies` | `combined` |

`base` has the interface, and `quantile` the search. `inverter` and `far_tail` serve transforms.
"""
