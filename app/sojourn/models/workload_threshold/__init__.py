"""The `workload_threshold` model."""
