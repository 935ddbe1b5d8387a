"""The `mg1` model."""
