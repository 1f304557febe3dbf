"""One reconstructed hemisphere."""

from collections.abc import Mapping
from dataclasses import dataclass, field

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
    maps : each (V,) or (V, K)
        Further features to register on, by name.
    mask : (V,)
        False where nothing should guide registration, as in a lesion.
    """

    sphere: Sphere
    sulc: Array
    curv: Array
    white: Array
    maps: Mapping[str, Array] = field(default_factory=dict)
    mask: Array | None = None

    def __post_init__(self) -> None:
        count = len(self.sphere.vertices)
        for name, shape in (("sulc", (count,)), ("curv", (count,)), ("white", (count, 3))):
            values = getattr(self, name)
            if values.shape != shape or not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite and of shape {shape}, as the sphere is.")
        for name, values in self.maps.items():
            if len(values) != count or values.ndim > 2 or not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite, with a row for each of {count} vertices.")
        if self.mask is not None and (self.mask.shape != (count,) or not self.mask.any()):
            raise ValueError(f"mask must be of shape {(count,)}, and keep some vertices.")
