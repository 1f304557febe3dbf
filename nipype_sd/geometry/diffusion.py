"""Smoothing along a surface in real millimetres, and the folding measures that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .mesh import checked_faces, checked_points, face_areas, vertex_areas, vertex_normals

AREA = 90_000.0
"""A human hemisphere's, in mm². At this size, widths in mm mean the same on any surface."""

_CURVATURE_FWHM = 3.5  # mm
_TREND_SD = 22.0  # mm: bending broader than this is the overall shape, not a fold
_DEPTH_REACH = 14.0  # mm: how far from a vertex bending counts towards its depth


def cotangent_weights(vertices: Array, faces: Array) -> Any:
    """Each edge's weight, in a sparse matrix. Between equilateral triangles it is 0.58."""
    from scipy.sparse import csr_array  # slow to import, and sdtool register does without

    sides = vertices[faces[:, [2, 0, 1]]].astype(float) - vertices[faces[:, [1, 2, 0]]]
    flattest = 1e-3 * np.einsum("fkx,fkx->f", sides, sides) + 1e-12
    products = np.einsum("fkx,fkx->fk", sides[:, [1, 2, 0]], sides[:, [2, 0, 1]])
    halves = -products / (4 * np.maximum(face_areas(vertices, faces), flattest))[:, None]
    ends = [faces[:, order].ravel().astype(np.int32) for order in ([1, 2, 0], [2, 0, 1])]
    both = np.concatenate(ends), np.concatenate(ends[::-1])
    return csr_array((np.tile(halves.ravel(), 2), both), (len(vertices),) * 2)


@dataclass(frozen=True, eq=False)
class Laplacian:
    """A surface's cotangent Laplacian, in 1/mm²: sparse, with eigenvalues 0 to ``top``."""

    matrix: Any
    top: float
    mass: Array

    @classmethod
    def of(cls, vertices: Array, faces: Array) -> "Laplacian":
        from scipy.sparse import diags_array

        links = -cotangent_weights(vertices, faces)
        stiffness = links - diags_array(links.sum(axis=1))
        # A few tiny triangles would set the cost of every filter, so their vertices gain mass.
        load, mass = abs(stiffness).sum(axis=1), vertex_areas(vertices, faces)
        top = 5 * load.sum() / mass.sum()
        mass = np.maximum(mass, load / top + 1e-30)
        return cls((diags_array(1 / mass) @ stiffness).tocsr(), float(top), mass)

    def filter(self, values: Array, gain: Callable[[Array], Array], reach: float) -> Array:
        """Scale each eigenmode by ``gain(eigenvalue)``, by a Chebyshev series.

        ``reach`` is about how far, in mm, the filter spreads a point.
        """
        from scipy.fft import dct
        from scipy.sparse import eye_array

        degree = 8 + int(np.sqrt(self.top) * reach)
        nodes = np.cos(np.pi * (np.arange(2 * degree) + 0.5) / (2 * degree))
        series = dct(gain((nodes + 1) * self.top / 2))[:degree] / (2 * degree)
        series[0] /= 2
        step = (4 / self.top * self.matrix - 2 * eye_array(len(values))).tocsr()
        older, last = values.astype(float), step @ values / 2
        total = series[0] * older + series[1] * last
        for coefficient in series[2:]:
            older, last = last, step @ last - older
            total += coefficient * last
        return total

    def smooth(self, values: Array, fwhm: float) -> Array:
        """Values (V, ...) convolved with a Gaussian. NaNs stay NaN and spread to nothing."""
        sd = fwhm / np.sqrt(8 * np.log(2))

        def heat(maps: Array) -> Array:
            return self.filter(maps, lambda eigenvalue: np.exp(-eigenvalue * sd**2 / 2), 3 * sd)

        known = np.isfinite(values)
        if known.all():
            return heat(values)
        weight = np.maximum(heat(known.astype(float)), 1e-9)
        return np.where(known, heat(np.where(known, values, 0)) / weight, np.nan)

    def spread(self, amounts: Array, fwhm: float) -> Array:
        """As :meth:`smooth`, for amounts (V,) such as vertex areas, whose total holds."""
        spread = self.smooth(amounts / self.mass, fwhm) * self.mass
        # At a gap, and only there, smoothing a density does not keep its integral.
        return spread * (np.nansum(amounts) / total if (total := np.nansum(spread)) else 1)


def smooth_map(values: Array, vertices: Array, faces: Array, fwhm: float) -> Array:
    """Per-vertex values smoothed along a surface, by a Gaussian ``fwhm`` mm wide at half height."""
    vertices, faces = np.asarray(vertices), checked_faces(faces, len(checked_points(vertices)))
    if len(values) != len(vertices) or np.ndim(values) > 2:
        raise ValueError(f"Values of shape {np.shape(values)} for {len(vertices)} vertices.")
    if not 0 <= fwhm < np.inf:
        raise ValueError(f"The width must be 0 or more, not {fwhm}.")
    return Laplacian.of(vertices, faces).smooth(np.asarray(values), fwhm)


def _bending(vertices: Array, faces: Array) -> tuple[Laplacian, Array]:
    laplacian, normals = Laplacian.of(vertices, faces), vertex_normals(vertices, faces)
    if np.vdot(normals, vertices - vertices.mean(axis=0)) < 0:
        normals = -normals
    return laplacian, -np.einsum("vx,vx->v", laplacian.matrix @ vertices.astype(float), normals) / 2


def curvature(vertices: Array, faces: Array) -> Array:
    """Mean curvature, positive in sulci, and smoothed in proportion to the surface's size."""
    laplacian, bending = _bending(vertices, faces)
    return laplacian.smooth(bending, _CURVATURE_FWHM * np.sqrt(laplacian.mass.sum() / AREA))


def folding(vertices: Array, faces: Array) -> tuple[Array, Array]:
    """Sulcal depth and mean curvature of a surface that has no sphere, both positive in sulci.

    Depth is curvature summed over the neighbourhood, by a screened Poisson equation.
    """
    laplacian, bending = _bending(vertices, faces)

    def gain(eigenvalues: Array) -> Array:
        return -2 * np.expm1(-eigenvalues * _TREND_SD**2 / 2) / (eigenvalues + _DEPTH_REACH**-2)

    depth = laplacian.filter(bending, gain, 3 * _DEPTH_REACH)
    return depth - np.median(depth), laplacian.smooth(bending, _CURVATURE_FWHM)
