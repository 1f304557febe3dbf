"""A cohort's mean and variance."""

from .average import Atlas
from .build import build_atlas

__all__ = ["Atlas", "build_atlas"]
