"""A whole study: its options, planning, running and results."""
