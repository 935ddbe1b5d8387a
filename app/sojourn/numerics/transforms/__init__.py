"""From a transform back to a function or a sequence."""
