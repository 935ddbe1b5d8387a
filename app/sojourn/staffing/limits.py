"""The sizes that `staff` takes."""

INTERVALS = 50_000
"""A year of quarter hours has 35,040."""
LOAD = 100_000
"""The work of one interval, in agents."""
AGENTS = 1_000_000
PATIENT_INTERVALS = 5_000
PATIENCE_WORK = 500_000
"""The intervals, times the values or buckets of a measured patience."""
CARRIED_INTERVALS = 700
"""A week of quarter hours has 672."""
CARRIED_VOLUME = 500_000
"""The work of following a queue through time grows with its arrivals."""

BY_NAME = {
    "intervals": INTERVALS,
    "load": LOAD,
    "agents": AGENTS,
    "intervals_with_patience": PATIENT_INTERVALS,
    "intervals_times_patience_values": PATIENCE_WORK,
    "intervals_with_carry_over": CARRIED_INTERVALS,
    "volume_with_carry_over": CARRIED_VOLUME,
}
