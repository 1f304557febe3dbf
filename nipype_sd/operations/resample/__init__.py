"""Resampling a file from one sphere to another, as ``sdtool resample`` does."""
