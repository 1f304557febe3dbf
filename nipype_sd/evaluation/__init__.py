"""Measure how well two parcellations agree, and split a cohort into cross-validation folds.

Everything here takes and returns arrays and plain values, and reads no files.
"""

from .boundary import boundary_error
from .cross_validation import make_folds
from .overlap import Scores, dice

__all__ = ["Scores", "boundary_error", "dice", "make_folds"]
