"""The exact methods for pools with options that rest on formulas and transforms.

| System | Modules |
|---|---|
| Classes with priorities | `priorities`, with `work`, `priority_times` and `priority_counts` |
| One server that takes batches | `batching`, with `batch_chain` and `batch_transforms` |
| One server with groups of any law | `groups` |
| Time slicing | `time_slicing` |
| Replicas behind a random balancer | `replicas` |
| Options that change nothing | `reductions` |

`answers` has what they share. docs/methods/pool_formulas.md describes them all.
"""
