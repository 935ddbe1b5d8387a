"""The `multi_server` model."""
