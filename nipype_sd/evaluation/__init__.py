"""Measures of labelling, and folds for cross-validation."""

from .boundary import boundary_error
from .cross_validation import make_folds
from .overlap import Scores, dice

__all__ = ["Scores", "boundary_error", "dice", "make_folds"]
