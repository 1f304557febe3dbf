"""Register spheres by Surface DARTEL (Yotter, Ziegler, Thompson and Gaser, OHBM 2011).

The method follows Ashburner's DARTEL for volumes (2007). ``algorithm`` has its outer loops, and
``maps`` makes what they align. ``step`` is one Gauss-Newton step, on the latitude-longitude grid of
``chart``. ``multigrid`` solves for that step, with the prior in ``elasticity`` and the sweeps in
``relaxation``.
"""

from .algorithm import Dartel

__all__ = ["Dartel"]
