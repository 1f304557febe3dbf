"""Geometric Demons (MBIA 2011, LNCS 7012): images and fibre bundles, registered together."""

from .algorithm import VolumeDemons
from .bundles import Bundle
from .images import Volume
from .transform import Transform

__all__ = ["Bundle", "Transform", "Volume", "VolumeDemons"]
