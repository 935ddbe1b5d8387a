"""The `mg1` model: one server with vacations, a start threshold, a service limit, a setup and a capacity.

docs/methods/mg1.md defines it, and lists the papers. `cycle` has the notation and the terms: read it first.

| | No capacity | Capacity |
|---|---|---|
| One cycle | `unlimited`; with a limit, `chain` | `finite`; with a limit, `chain` |
| Measures | `totals` | `totals` |
| Counts | `generating`, `counts`, `served` | `finite`, `served` |
| The wait's transform | `waits_unlimited` | `waits_finite`; with a limit, `tagged` |

`groups` solves customers who arrive in groups, on its own.

To follow how a wait is computed, read these in turn, after `cycle`:

1. `waits` defines the weight of a set of customers, which is their share of the wait's transform.
2. `little` finds the weights for as long as a wait has not depended on later arrivals.
3. `transforms` shows how those later arrivals are counted.
4. `threshold` adds the time spent waiting for them, with a worked example.
5. `waits_unlimited` adds up the parts. With a capacity, `waits_finite` and `tagged` do.
6. `times` inverts the sum, with the help of `wait_variance`, `atoms` and `decay`.
"""
