"""The rows of the table of comparisons. Each is a generator of its lines, and checks the answers first."""
