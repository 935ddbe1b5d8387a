"""A model that the tests drop beside the real ones."""
