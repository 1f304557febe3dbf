"""Building an atlas: the mean and variance of a cohort, to which subjects are registered."""

from .average import Atlas
from .build import build_atlas

__all__ = ["Atlas", "build_atlas"]
