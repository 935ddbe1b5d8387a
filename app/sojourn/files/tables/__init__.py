"""Rows of text cells under column names, whether they were saved as CSV, JSON or a log."""
