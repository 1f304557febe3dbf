"""Diffeomorphic Spectral Matching (Lombaert, Sporring and Siddiqi, IPMI 2013)."""

from .method import Spectral

__all__ = ["Spectral"]
