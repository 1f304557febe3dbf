"""nipype_sd against cat-surf's Spherical Demons. Run ``python -m benchmarks --help``."""
