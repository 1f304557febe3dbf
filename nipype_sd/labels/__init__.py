"""Parcellations, and carrying them to new subjects."""

from .classifier import Classifier, Prediction
from .parcellation import Parcellation
from .transfer import transfer_labels

__all__ = ["Classifier", "Parcellation", "Prediction", "transfer_labels"]
