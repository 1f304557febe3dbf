"""Features, warps, and the methods that find a warp."""

from .demons import Demons
from .features import Target, extract_features
from .warp import Warp

__all__ = ["Demons", "Target", "Warp", "extract_features"]
