"""The synthetic cohorts that ``sdtool example`` writes."""
