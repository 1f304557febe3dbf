"""Parcellations, and carrying them to new subjects."""

from .classifier import Classifier, Prediction
from .parcellation import Parcellation

__all__ = ["Classifier", "Parcellation", "Prediction"]
