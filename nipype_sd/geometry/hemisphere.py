"""One reconstructed hemisphere: its sphere, its white surface and the maps on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Array
from .sphere import MIRROR, Sphere


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """A mesh on the sphere, and what is known at each of its vertices.

    `nipype_sd.io.read_hemisphere` makes one from files.

    Attributes
    ----------
    sphere : Sphere
        The mesh, unregistered or registered.
    sulc : ndarray of shape (n_vertices,)
        Sulcal depth in any unit, with FreeSurfer's sign: positive in sulci.
    curv : ndarray of shape (n_vertices,)
        Curvature in any unit, with the same sign.
    white : ndarray of shape (n_vertices, 3)
        Coordinates of the white surface in mm, in any orientation.
    maps : mapping of str to ndarray, optional
        Further features to register on, by name. Each has shape (n_vertices,) or
        (n_vertices, n_columns). By default there are none.
    mask : ndarray of shape (n_vertices,), optional
        False where nothing should guide registration, as in a lesion. Numbers are converted,
        with 0 and NaN as False. By default every vertex counts.

    Raises
    ------
    ValueError
        If an array does not fit the sphere, the white surface or a map is not finite, or the mask
        is False everywhere.

    Examples
    --------
    >>> from nipype_sd.io import read_map, read_surface
    >>> surf = "bids_examples/freesurfer/sub-01/surf"
    >>> white, faces = read_surface(f"{surf}/lh.white")
    >>> sphere_vertices, _ = read_surface(f"{surf}/lh.sphere")
    >>> hemisphere = Hemisphere(
    ...     Sphere.from_mesh(sphere_vertices, faces),
    ...     sulc=read_map(f"{surf}/lh.sulc"),
    ...     curv=read_map(f"{surf}/lh.curv"),
    ...     white=white,
    ... )
    """

    sphere: Sphere
    sulc: Array
    curv: Array
    white: Array
    maps: Mapping[str, Array] = field(default_factory=dict)
    mask: Array | None = None

    def __post_init__(self) -> None:
        """Check that the arrays fit the sphere, and make the mask boolean."""
        n_vertices = len(self.sphere.vertices)
        shape = (n_vertices, 3)
        if self.white.shape != shape or not np.isfinite(self.white).all():
            raise ValueError(f"white must be finite and of shape {shape}, as the sphere is.")

        check_vertex_maps(n_vertices, self.sulc, self.curv, self.maps)
        if self.mask is not None:
            object.__setattr__(self, "mask", as_vertex_mask(self.mask, n_vertices))

    def mirrored(self) -> "Hemisphere":
        """Return the mirror image, with left and right swapped.

        Returns
        -------
        hemisphere : Hemisphere
            A copy with x negated on the sphere and the white surface. Vertices keep their indices,
            so the maps and the mask are the same.
        """
        return replace(self, sphere=self.sphere.mirrored(), white=self.white * MIRROR)


def check_vertex_maps(n_vertices: int, sulc: Array, curv: Array, maps: Mapping[str, Array]) -> None:
    """Raise ValueError unless every map is finite and has one row for each vertex."""
    shape = (n_vertices,)
    for name, values in (("sulc", sulc), ("curv", curv)):
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite and of shape {shape}, as the mesh is.")

    for name, values in maps.items():
        if len(values) != n_vertices or values.ndim > 2 or not np.isfinite(values).all():
            raise ValueError(
                f"{name} must be finite, with a row for each of {n_vertices} vertices."
            )


def as_vertex_mask(mask: Array, n_vertices: int) -> Array:
    """Return the mask as booleans, with 0 and NaN as False.

    Raises ValueError if it does not fit the mesh, or is False everywhere.
    """
    if mask.dtype != bool:
        mask = np.nan_to_num(mask) != 0

    shape = (n_vertices,)
    if mask.shape != shape or not mask.any():
        raise ValueError(f"mask must be of shape {shape}, and keep some vertices.")
    return mask
