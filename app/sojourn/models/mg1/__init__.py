"""The `mg1` model: one server with vacations, a start threshold, a service limit, a setup and a capacity.

docs/methods/mg1.md defines it, and lists the papers. `cycle` has the notation and the terms: read it first.

| | No capacity | Capacity |
|---|---|---|
| One cycle | `unlimited`; with a limit, `chain` | `finite`; with a limit, `chain` |
| Measures | `totals` | `totals` |
| Counts | `generating`, `counts`, `served` | `finite`, `served` |
| The wait's transform | `waits_unlimited` | `waits_finite`; with a limit, `tagged` |

`groups` solves customers who arrive in groups, on its own.

For a wait, start at `waits`. `threshold` explains how a start threshold enters it, with the help of `little`
and `transforms`. `times` turns the transform into distributions, with `wait_variance`, `atoms` and `decay`.
"""
