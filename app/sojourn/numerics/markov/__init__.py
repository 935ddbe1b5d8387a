"""Markov chains in continuous time.

| Module | Holds |
|---|---|
| `stationary` | The stationary law of a dense chain (GTH) |
| `fundamental`, `exponential` | A dense chain's mean times before it exits, and its law at a time |
| `phase_type` | `PH`, a phase-type law, and `MAP`, a Markovian arrival process |
| `qbd` | Quasi-birth-death processes: G, R, and levels whose rates differ |
| `fluid` | A level that rises and falls with a chain: where it first returns |
| `chain` | A sparse chain, from a transition function over arrays of states |
| `steady_state`, `absorption`, `uniformization` | Its long run, its time to exit, and its law at a time |
| `laguerre` | The transform of its time to exit, where it is too stiff for uniformisation |
| `repeating` | Its long run, if it ends in levels that repeat for ever |

A chain is held as its rates between states (`moves`) and out of them (`exits`), never as a generator. A
generator's diagonal is a sum in which a small rate of exit is lost to rounding. Without it the algorithms
only add, multiply and divide positive numbers, so a probability of 1e-200 keeps its digits.
"""
