"""One reconstructed hemisphere."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Array
from .sphere import MIRROR, Sphere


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
        if self.white.shape != (count, 3) or not np.isfinite(self.white).all():
            raise ValueError(f"white must be finite and of shape {(count, 3)}, as the sphere is.")
        object.__setattr__(
            self, "mask", checked_maps(count, self.sulc, self.curv, self.maps, self.mask)
        )

    def mirrored(self) -> "Hemisphere":
        """With left and right swapped."""
        return replace(self, sphere=self.sphere.mirrored(), white=self.white * MIRROR)


def checked_maps(
    count: int, sulc: Array, curv: Array, maps: Mapping[str, Array], mask: Array | None
) -> Array | None:
    """Refuse maps that do not fit a mesh. Returns the mask as True and False."""
    for name, values in (("sulc", sulc), ("curv", curv)):
        if values.shape != (count,) or not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite and of shape {(count,)}, as the mesh is.")
    for name, values in maps.items():
        if len(values) != count or values.ndim > 2 or not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite, with a row for each of {count} vertices.")
    if mask is None:
        return None
    mask = mask if mask.dtype == bool else np.nan_to_num(mask) != 0
    if mask.shape != (count,) or not mask.any():
        raise ValueError(f"mask must be of shape {(count,)}, and keep some vertices.")
    return mask
