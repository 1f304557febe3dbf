"""Quality control without labels: verdicts, outliers, and one brain under two names."""
