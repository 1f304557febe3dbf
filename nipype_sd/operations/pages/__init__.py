"""Make each scan's page from its results in the output folder, and keep it up to date."""
