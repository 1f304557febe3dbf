"""Hold parcellations, and carry them from labelled subjects to new ones.

A :class:`Parcellation` is a set of named regions on a mesh. A :class:`Classifier` learns one from
labelled subjects that are registered to an atlas, and gives a :class:`Prediction` for a new one.
"""

from .classifier import Classifier, Prediction
from .parcellation import Parcellation

__all__ = ["Classifier", "Parcellation", "Prediction"]
