"""Exponential pools with any of bursts, groups, contention, scaling, patience, a capacity and a population.

| Module | Holds |
|---|---|
| `pool` | The rates and rules, and the sizes of the chains that they make |
| `occupancy` | The pool's chain, its stationary law, and what arrivals find |
| `tagged` | The chains that follow one customer, where later arrivals change its time |
| `passage` | The time until such a chain ends |
| `solution` | The measures, and the choice of a method for each time |
| `bursts` | Closed forms for the commonest case: bursts, an unlimited queue and no other option |
| `methods` | The rows for the solver, with those for bursts at phase-type servers |

See docs/methods/pool_chains.md.
"""
