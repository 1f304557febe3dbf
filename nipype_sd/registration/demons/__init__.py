"""Spherical Demons (Yeo et al., MICCAI 2008)."""

from .algorithm import Demons

__all__ = ["Demons"]
