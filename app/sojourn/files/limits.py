"""How much of a file is read."""

MAX_ROWS = 5_000_000
MAX_JSON_VALUES = 10_000_000
MAX_UNPACKED_BYTES = 256 << 20
MAX_CELLS = 20_000_000
"""In the sheets of a workbook, empty ones included."""
MAX_DEPTH = 64
MOST_COLUMNS = 2_000
MOST_FIELDS = 200
"""Of a log's line, and of the attributes that a trace's spans share."""

SAMPLE_ROWS = 200
"""The first rows, from which a table's layout and the meaning of its columns are told."""
SAMPLE_CHARACTERS = 200_000
"""The start of a file, from which its format is told."""
