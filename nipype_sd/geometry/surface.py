"""A surface that has no sphere."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Array, Index2, as_float
from .conventions import encloses
from .diffusion import AREA, folding
from .hemisphere import Hemisphere, checked_maps
from .mesh import checked_faces, checked_points, face_areas
from .sphere import MIRROR, Sphere
from .winding import wound_alike

_FEWEST_VERTICES = 100


@dataclass(frozen=True, eq=False)
class Surface:
    """One connected mesh, open or closed. Make one with :meth:`from_mesh`.

    The maps and the mask are as in :class:`Hemisphere`. If its file has vertices that no triangle
    uses, ``kept`` and ``rows`` lead to and from the file's numbers.
    """

    vertices: Array
    faces: Index2
    sulc: Array
    curv: Array
    maps: Mapping[str, Array] = field(default_factory=dict)
    mask: Array | None = None
    kept: Array | None = None
    rows: Array | None = None

    def __post_init__(self) -> None:
        count = len(checked_points(self.vertices))
        object.__setattr__(self, "faces", checked_faces(self.faces, count))
        object.__setattr__(
            self, "mask", checked_maps(count, self.sulc, self.curv, self.maps, self.mask)
        )

    @classmethod
    def from_mesh(cls, vertices: Array, faces: Array) -> "Surface":
        """From vertices (V, 3) in any unit and triangles (F, 3), with computed maps."""
        vertices = checked_points(vertices)
        faces = outward(vertices, faces)
        return cls(vertices, faces, *folding(brain_sized(vertices, faces), faces))

    @classmethod
    def of(cls, brain: Hemisphere) -> "Surface":
        return cls(brain.white, brain.sphere.faces, brain.sulc, brain.curv, brain.maps, brain.mask)

    def restored(self, points: Array) -> tuple[Array, Array]:
        """New places for its vertices, and its triangles, numbered as its file has them."""
        if self.kept is None:
            return points, self.faces
        return points[self.rows], self.kept[self.faces]

    def mirrored(self) -> "Surface":
        """With left and right swapped."""
        return replace(self, vertices=self.vertices * MIRROR, faces=self.faces[:, ::-1])

    def on(self, sphere: Sphere) -> Hemisphere:
        return Hemisphere(sphere, self.sulc, self.curv, self.vertices, self.maps, self.mask)


def brain_sized(vertices: Array, faces: Array) -> Array:
    """The vertices, centred and scaled to ``AREA``."""
    vertices = vertices - vertices.mean(axis=0, dtype=float)
    return as_float(vertices * np.sqrt(AREA / face_areas(vertices, faces).sum()))


def outward(vertices: Array, faces: Array) -> Index2:
    """The triangles, wound outward. Raises ValueError unless they make one two-sided surface."""
    from scipy.sparse import csr_array  # slow to import, and sdtool register does without
    from scipy.sparse.csgraph import connected_components

    faces, count = wound_alike(checked_faces(faces, len(vertices))), len(vertices)
    if count < _FEWEST_VERTICES:
        raise ValueError(f"it has {count} vertices, and needs at least {_FEWEST_VERTICES}")
    if not np.isfinite(vertices).all() or not face_areas(vertices, faces).sum() > 0:
        raise ValueError("it has no area, or coordinates that are not finite")
    tails, heads = faces.ravel(), faces[:, [1, 2, 0]].ravel()
    uses = csr_array((np.ones(faces.size), (tails, heads)), (count, count))
    if repeated := np.count_nonzero(tails == heads):
        raise ValueError(f"{repeated} of its triangles name a vertex twice")
    if (pieces := connected_components(uses, directed=False)[0]) > 1:
        raise ValueError(f"it is in {pieces} pieces, counting vertices that no triangle has")
    if crowded := np.count_nonzero((uses + uses.T).data > 2) // 2:
        raise ValueError(f"it is not a manifold: {crowded} edges have more than two triangles")
    if opposed := np.count_nonzero(uses.data > 1):
        raise ValueError(f"it has only one side: its triangles are opposed at {opposed} edges")
    # Corners at one vertex are linked across their edges, and must make one fan.
    corners = np.arange(faces.size)
    following = corners - corners % 3 + (corners + 1) % 3
    twins = csr_array((following + 1, (heads, tails)), (count, count))[tails, heads] - 1
    fans = csr_array(
        (np.ones((twins >= 0).sum()), (corners[twins >= 0], twins[twins >= 0])), (faces.size,) * 2
    )
    if pinched := connected_components(fans, directed=False)[0] - count:
        raise ValueError(f"it is not a manifold: its parts touch at {pinched} vertices")
    flat = np.linalg.matrix_rank(vertices - vertices.mean(axis=0), rtol=1e-4) < 3
    return faces if flat or encloses(vertices, faces) else np.ascontiguousarray(faces[:, ::-1])
