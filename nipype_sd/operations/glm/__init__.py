"""Testing a measure against a table of covariates, as ``sdtool glm`` does."""
