"""How many agents each interval of a forecast needs. See docs/staffing.md."""
