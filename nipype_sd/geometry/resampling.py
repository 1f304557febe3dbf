"""Moving per-vertex data between two spheres that are registered to each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .closest import closest_points
from .mesh import vertex_areas
from .sphere import Location, Sphere


def _weights(location: Location) -> Any:
    """Barycentric weights as a sparse matrix, a row for each point."""
    from scipy.sparse import csr_array  # slow to import, and sdtool register does without

    mesh, points = location.sphere, location.face
    parts = location.weights.clip(0).ravel().astype(float), mesh.faces[location.face].ravel()
    matrix = csr_array((*parts, np.arange(len(points) + 1) * 3), (len(points), len(mesh.vertices)))
    matrix.data[matrix.data < 1e-5] = 0  # rounding, where a point lies on a vertex or an edge
    matrix.eliminate_zeros()
    return matrix


@dataclass(frozen=True, eq=False)
class Resampler:
    """Each target vertex as a weighted mean of source vertices.

    Attributes
    ----------
    matrix : sparse (target vertices, source vertices)
        The weights, before they are scaled to add up to 1.
    """

    matrix: Any

    @classmethod
    def barycentric(cls, source: Sphere, target: Sphere) -> "Resampler":
        """Interpolate at the point of the source mesh that is closest to each target vertex."""
        return cls(_weights(closest_points(source, target.vertices)))

    @classmethod
    def area_preserving(
        cls, source: Sphere, target: Sphere, areas: Array | None = None
    ) -> "Resampler":
        """Share out each source vertex's area, so that none is skipped where the target is coarser.

        ``areas`` are those of the source's vertices, by default on the sphere. Where the target is
        finer, the weights are nearly barycentric. A map's integral is kept, with each target
        vertex taken to have the area that it received.
        """
        gather = _weights(source.locate(target.vertices))
        scatter = _weights(target.locate(source.vertices)).T
        gathered_too = scatter.astype(bool).multiply(gather.astype(bool)).sum(axis=1)
        coarser = (scatter.astype(bool).sum(axis=1) > gathered_too)[:, None]
        weights = (scatter.multiply(coarser) + gather.multiply(~coarser)).tocsr()
        size = np.maximum(vertex_areas(target.vertices, target.faces), 1e-20)
        weights = weights.multiply((size / weights.sum(axis=1))[:, None]).tocsr()
        if areas is None:
            areas = vertex_areas(source.vertices, source.faces)
        if np.shape(areas) != (len(source.vertices),) or not np.isfinite(areas).all():
            raise ValueError(f"Areas must be finite, one for each of {len(source.vertices)}.")
        given_out = np.maximum(weights.sum(axis=0), 1e-30)
        return cls(weights.multiply(np.maximum(areas, 1e-12) / given_out).tocsr())

    def values(self, values: Array) -> Array:
        """Maps or coordinates (V, ...) on the target. NaNs are left out of each mean."""
        self._check(values)
        columns = values.reshape(len(values), -1)
        known = np.isfinite(columns)
        total, weight = self.matrix @ np.where(known, columns, 0), self.matrix @ known.astype(float)
        out = np.divide(total, weight, out=np.full(total.shape, np.nan), where=weight > 0)
        return out.reshape(len(out), *values.shape[1:]).astype(np.float32)

    def totals(self, amounts: Array) -> Array:
        """Amounts (V, ...), such as vertex areas, shared out so that their total holds.

        That takes :meth:`area_preserving`, which skips no source vertex. NaNs count nothing.
        """
        self._check(amounts)
        if not (shared := self.matrix.sum(axis=0)).all():
            raise ValueError("Some source vertices are skipped. Use Resampler.area_preserving.")
        columns = amounts.reshape(len(amounts), -1)
        known = np.isfinite(columns)
        out = self.matrix @ (np.where(known, columns, 0) / shared[:, None])
        out[self.matrix @ known.astype(float) == 0] = np.nan
        return out.reshape(len(out), *amounts.shape[1:]).astype(np.float32)

    def labels(self, index: Array) -> Array:
        """For each target vertex, the label (V,) that has the most weight."""
        from scipy.sparse import csr_array

        self._check(index)
        if np.ndim(index) != 1:
            raise ValueError(f"Labels must be one a vertex, not of shape {np.shape(index)}.")
        labels, index = np.unique(index, return_inverse=True)
        votes = self.matrix @ csr_array((np.ones(len(index)), index, np.arange(len(index) + 1)))
        rows = np.repeat(np.arange(votes.shape[0]), np.diff(votes.indptr))
        order = np.lexsort((votes.indices, -votes.data, rows))
        return labels[votes.indices[order[votes.indptr[:-1]]]]

    def _check(self, values: Array) -> None:
        if len(values) != self.matrix.shape[1]:
            raise ValueError(f"{len(values)} values for {self.matrix.shape[1]} vertices.")
