"""One reconstructed hemisphere."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .sphere import Sphere


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """A mesh on the sphere, and what is known at each of its V vertices.

    Attributes
    ----------
    sphere
        The mesh, unregistered or registered.
    sulc, curv : (V,)
        Sulcal depth and curvature with FreeSurfer's sign (positive in sulci), in any unit.
    white : (V, 3)
        The white surface in mm, in any orientation.
    """

    sphere: Sphere
    sulc: Array
    curv: Array
    white: Array

    def __post_init__(self) -> None:
        count = len(self.sphere.vertices)
        for name, shape in (("sulc", (count,)), ("curv", (count,)), ("white", (count, 3))):
            values = getattr(self, name)
            if values.shape != shape or not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite and of shape {shape}, as the sphere is.")
