"""Diffeomorphic Spectral Matching (Lombaert, Sporring and Siddiqi, IPMI 2013).

It maps one surface onto another with no sphere, by the eigenmodes of their graph Laplacians.
The steps of the algorithm are in :mod:`.matching`.
"""

from .method import Spectral

__all__ = ["Spectral"]
