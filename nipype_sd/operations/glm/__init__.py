"""Test a measure against a table of covariates, as ``sdtool glm`` does. Start at `run.run_glm`."""
