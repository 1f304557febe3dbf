"""Geometric Demons (MBIA 2011, LNCS 7012), which registers images and fibre bundles together.

The steps of the algorithm are in :mod:`.algorithm`.
"""

from .algorithm import VolumeDemons
from .bundles import Bundle
from .images import Volume
from .transform import Transform

__all__ = ["Bundle", "Transform", "Volume", "VolumeDemons"]
