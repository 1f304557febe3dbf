"""Register one hemisphere's surface to another's, or to an atlas.

:func:`extract_features` samples a hemisphere on a standard grid, and a :class:`Target` holds what
it is to be aligned with. :class:`Demons` and :class:`Dartel` find the :class:`Warp` between the
two spheres. :class:`Spectral` matches surfaces that have no sphere.
"""

from .dartel import Dartel
from .demons.algorithm import Demons
from .features import Target, extract_features
from .spectral import Spectral
from .warp import Warp

__all__ = ["Dartel", "Demons", "Spectral", "Target", "Warp", "extract_features"]
