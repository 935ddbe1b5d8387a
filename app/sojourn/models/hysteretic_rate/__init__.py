"""The `hysteretic_rate` model."""
