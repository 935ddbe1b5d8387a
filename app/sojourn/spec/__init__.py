"""The building blocks of requests: field types, units and validation."""
