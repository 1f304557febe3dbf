"""Features, warps, and the methods that find a warp."""

from .dartel import Dartel
from .demons.algorithm import Demons
from .features import Target, extract_features
from .spectral import Spectral
from .warp import Warp

__all__ = ["Dartel", "Demons", "Spectral", "Target", "Warp", "extract_features"]
