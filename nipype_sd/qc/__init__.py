"""Check registrations without labels: judge each one, and find outliers and duplicated brains."""
