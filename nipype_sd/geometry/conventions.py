"""Recognising how a reconstruction was written: a sphere's centre and stretch, and signs."""

import numpy as np

from .arrays import Array, correlation
from .mesh import vertex_normals

_SAMPLE = 2000
_TELLING = 0.25  # a correlation
_MOST_OUT_OF_ROUND = 0.1  # SD of the radius over its mean; a white surface has about 0.3


def _sample(rows: Array) -> Array:
    return rows[:: max(1, len(rows) // _SAMPLE)]


def _out_of_round(points: Array) -> float:
    radii = np.linalg.norm(points, axis=1)
    return float(radii.std() / (radii.mean() or np.nan))


def rounded(vertices: Array) -> Array:
    """A sphere about the origin, from one that may be off-centre or stretched to an ellipsoid."""
    sample = _sample(vertices).astype(float)
    # A true sphere is left bit for bit as it is, since its slivers may not survive rounding.
    if _out_of_round(sample) < 1e-4:
        return vertices
    start = sample.mean(axis=0)
    size = np.abs(sample - start).max() or 1.0
    sample = (sample - start) / size
    system = np.column_stack([2 * sample, np.ones(len(sample))])
    middle = np.linalg.lstsq(system, (sample**2).sum(axis=1))[0][:3]
    sample -= middle
    if not _out_of_round(sample) < _MOST_OUT_OF_ROUND:
        raise ValueError("it is not a sphere")
    products = (sample[:, :, None] * sample[:, None]).reshape(-1, 9)
    fit = np.linalg.lstsq(np.column_stack([products, 2 * sample]), np.ones(len(sample)))[0]
    squares, axes = np.linalg.eigh(fit[:9].reshape(3, 3))
    centred = (vertices - start) / size - middle
    if squares.min() <= 0:
        return centred
    shift, stretch = axes @ (fit[9:] @ axes / squares), axes * np.sqrt(squares) @ axes.T
    return (centred + shift) @ stretch


def is_sphere(vertices: Array) -> bool:
    """True for a surface too round to be anatomy."""
    try:
        return _out_of_round(_sample(rounded(vertices))) < 1e-3
    except ValueError:
        return False


def encloses(vertices: Array, faces: Array) -> bool:
    """True if a closed surface's triangles are wound outward."""
    a, b, c = vertices[faces[:: max(1, len(faces) // 20_000) | 1].T].astype(float)
    return bool(np.vdot(np.cross(b - a, c - a), a - a.mean(axis=0)) > 0)


def same_triangles(first: Array, second: Array) -> bool:
    """By a checksum that ignores the triangles' order and winding."""
    sums = [((f[:, 0] + 1) * (f[:, 1] + 1) * (f[:, 2] + 1)).sum() for f in (first, second)]
    return bool(sums[0] == sums[1])


def agreement(white: Array, faces: Array, *maps: Array, keep: Array | None = None) -> list[float]:
    """Each map's correlation with how concave the outward-wound surface is.

    With FreeSurfer's sign it is 0.5 or more for sulc and curv. NaNs are left out, and so is what
    lies outside ``keep``, unless the rest cannot tell.
    """
    if keep is not None and not keep.all():
        fits = agreement(white, faces, *(np.where(keep, m, np.nan) for m in maps), *maps)
        return [
            a if abs(a) > _TELLING else b for a, b in zip(fits, fits[len(maps) :], strict=False)
        ]
    normals, faces = vertex_normals(white, faces), _sample(faces)
    sides, turns = (values[faces] - values[faces[:, [1, 2, 0]]] for values in (white, normals))
    bending = -np.einsum("fkx,fkx->f", sides, turns) / (
        np.einsum("fkx,fkx->f", sides, sides) + 1e-12
    )
    bending = bending.clip(*np.quantile(bending, [0.05, 0.95]))
    found = []
    for values in maps:
        seen = values[faces].mean(axis=1, dtype=float)
        known = np.isfinite(seen)
        if known.sum() < 10:
            found.append(0.0)
            continue
        seen = seen[known].clip(*np.quantile(seen[known], [0.05, 0.95]))
        found.append(correlation(bending[known], seen))
    return found
