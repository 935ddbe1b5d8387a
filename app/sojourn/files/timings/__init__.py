"""What a file of measurements holds, and how the columns of a table give it."""
