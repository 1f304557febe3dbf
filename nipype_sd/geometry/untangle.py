"""Laying out small patches of an embedding anew, with every triangle the right way up.

Averaging shrinks a narrow protrusion to a dot, and so do eigenmodes. This minimises an energy
of angle and area distortion that grows without bound at a flip (Garanzha et al. 2021).
"""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .arrays import Array, Double2, Index2, as_index, unit
from .jit import Kernel

_AREA_SHARE = 0.7  # of the energy; the rest is for angles
_MOST_VERTICES = 3000
_STAGES, _STEPS, _STEPS_ON_SPHERE = 8, 80, 600


@Kernel
def _energy(points: Double2, faces: Index2, slack: float, slopes: Double2) -> tuple[float, float]:
    """The energy, its gradient in ``slopes``, and the least area, where 1 is ideal."""
    total, least = 0.0, np.inf
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        ux, uy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
        vx, vy = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1]
        area = ux * vy - uy * vx
        squares = 2 / np.sqrt(3) * (ux * (ux - vx) + vx * vx + uy * (uy - vy) + vy * vy)
        root = np.sqrt(area * area + slack * slack)
        softened = (area + root) / 2 if area > 0 else slack * slack / (root - area) / 2
        value = ((1 - _AREA_SHARE) * squares + _AREA_SHARE * (area * area + 1)) / softened
        by_area = 2 * _AREA_SHARE * area / softened - value / root
        by_side = (1 - _AREA_SHARE) * 2 / np.sqrt(3) / softened
        bx, by = by_side * (2 * ux - vx) + by_area * vy, by_side * (2 * uy - vy) - by_area * vx
        cx, cy = by_side * (2 * vx - ux) - by_area * uy, by_side * (2 * vy - uy) + by_area * ux
        slopes[b, 0], slopes[b, 1] = slopes[b, 0] + bx, slopes[b, 1] + by
        slopes[c, 0], slopes[c, 1] = slopes[c, 0] + cx, slopes[c, 1] + cy
        slopes[a, 0], slopes[a, 1] = slopes[a, 0] - bx - cx, slopes[a, 1] - by - cy
        total, least = total + value, min(least, area)
    return total, least


def _lay_out(flat: Array, faces: Index2, free: int, steps: int) -> None:
    """Move the first ``free`` points (N, 2), whose triangles' areas are 1 on average."""
    from scipy.optimize import minimize  # slow to import, and only spectral matching gets here

    least, slack = 0.0, 0.5

    def energy(values: Array) -> tuple[float, Array]:
        nonlocal least
        flat[:free], slopes = values.reshape(-1, 2), np.zeros_like(flat)
        total, least = _energy(flat, faces, slack, slopes)
        return total, slopes[:free].ravel()

    for _ in range(_STAGES):
        options = {"maxiter": steps, "ftol": 0.008 / steps, "maxcor": 5}
        energy(
            minimize(energy, flat[:free].flatten(), jac=True, method="L-BFGS-B", options=options).x
        )
        if least > 0.05:
            return
        slack /= 2


def untangle(points: Array, faces: Array, links: Any, loose: Array, radius: float = 0) -> None:
    """Move the ``loose`` rows of points (V, K), each connected patch within its own plane.

    With a ``radius``, they are on a sphere, and the plane is its exact central projection.
    """
    patch = np.full(len(points), -1)
    count, patch[loose] = connected_components(links[loose][:, loose], directed=False)
    owner = np.maximum(np.maximum(patch[faces[:, 0]], patch[faces[:, 1]]), patch[faces[:, 2]])
    faces, owner = faces[owner >= 0], owner[owner >= 0]
    place = np.empty(len(points), int)
    for number in range(count):
        own = faces[owner == number]
        members = np.unique(own)
        inner, rim = members[patch[members] >= 0], members[patch[members] < 0]
        if len(rim) < 3 or len(inner) > _MOST_VERTICES:
            continue
        members, middle = np.r_[inner, rim], points[rim].mean(axis=0)
        place[members] = np.arange(len(members))
        seen, own = points[members].astype(float), as_index(place[own])
        if radius:
            middle = unit(middle.astype(float))
            if (heights := seen @ middle).min() < 0.2 * radius:
                continue
            seen = seen / heights[:, None]
        axes = np.linalg.svd(seen[len(inner) :] - middle, full_matrices=False)[2][:2]
        flat = (seen - middle) @ axes.T
        area = np.linalg.det(flat[own[:, 1:]] - flat[own[:, :1]]).mean()
        if abs(area) > 1e-16:
            scale = np.array([1, np.sign(area)]) / np.sqrt(abs(area))
            flat *= scale
            _lay_out(flat, own, len(inner), _STEPS_ON_SPHERE if radius else _STEPS)
            moved = flat[: len(inner)] / scale @ axes + middle
            points[inner] = radius * unit(moved) if radius else moved


def widened(links: Any, vertices: Array, rings: int) -> Array:
    for _ in range(rings):
        vertices = np.union1d(vertices, links[vertices].indices)
    return vertices
