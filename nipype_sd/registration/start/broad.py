"""The broad part of a warp, which comes of how the two spheres were made and not of anatomy.

A bulky medial wall takes more of one sphere than of the other, and each tool spreads the lobes in
its own way. Folds would mislead over such distances, so the white surface's position leads.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.arrays import Array, Float2, unit
from ...geometry.icosphere import icosphere
from ...geometry.tangent import smooth, to_positions, to_vectors
from ..demons.cost import Cost
from ..demons.descent import DemonsLevel, descend
from ..features import Features, features_at, valid
from ..rotation import fit_rotation, rotate
from ..settings import Settings

GRID = 3
_BY_POSITION = {"position": 1.0, "sulc": 0.4, "normal": 0.2}
_BY_FOLDS = {"sulc": 1.0, "normal": 2.0, "position": 0.6}
_BROADEST = DemonsLevel(GRID, 5, 70.0, _BY_POSITION)
_NARROWER = DemonsLevel(GRID, 5, 25.0, _BY_POSITION), DemonsLevel(GRID, 5, 14.0, _BY_FOLDS)
_TRIAL = DemonsLevel(GRID, 10, 20.0, _BY_FOLDS)
_MOST_ROUNDS, _SETTLED = 12, 0.4  # degrees a round
_FAR = 6.5  # degrees. Spheres of one species by two tools lie 2 to 5 apart.


@dataclass(frozen=True, eq=False)
class Coarse:
    """Both sides on the coarsest grid. Positions here are before the rotation."""

    subject: Features
    target: Features
    settings: Settings

    @classmethod
    def of(cls, subject: Features, target: Features, settings: Settings) -> "Coarse":
        return cls(features_at(subject, GRID), features_at(target, GRID), settings)

    def broad(self, rotation: Array) -> Float2:
        """Where the broad warp takes the grid's vertices."""
        grid = icosphere(GRID).vertices
        positions = self._settle(_BROADEST, rotation, grid)
        rigid = rotate(grid, fit_rotation(grid * valid(self.subject)[:, None], positions))
        for level in _NARROWER if self.degrees(positions, rigid) > _FAR else ():
            positions = self._settle(level, rotation, positions)
        return positions

    def trial(self, rotation: Array, broad: Float2) -> Float2:
        """A quick and rough registration, the same whatever the smoothness."""
        cost = self._cost(_TRIAL)
        return descend(_TRIAL, cost, rotation, broad, broad) if cost else broad

    def degrees(self, first: Array, second: Array) -> float:
        """The mean angle between two sets of positions, inside the subject's mask."""
        chords = np.linalg.norm(first - second, axis=1) / 2
        return float(np.average(np.degrees(2 * np.arcsin(chords.clip(0, 1))), weights=self._kept))

    @property
    def _kept(self) -> Array:
        return valid(self.subject) + 1e-6

    def _cost(self, level: DemonsLevel) -> Cost | None:
        importance = self.settings.importance(
            level.importance, self.subject, self.target, needed=False
        )
        return Cost.of(importance, self.subject, self.target, None) if importance else None

    def _settle(self, level: DemonsLevel, rotation: Array, positions: Float2) -> Float2:
        """Rounds that each start at rest, so that smoothing shapes the warp but never undoes it."""
        cost = self._cost(level)
        level = replace(level, width=level.width * max(self.settings.smoothness, 1))
        for _ in range(_MOST_ROUNDS if cost else 0):
            assert cost is not None
            before, positions = positions, descend(level, cost, rotation, positions, positions)
            if self.degrees(before, positions) < _SETTLED:
                break
        return positions


def without_kinks(positions: Float2) -> Float2:
    """The same warp on the next finer grid, where the coarse triangles' edges do not show."""
    grid = icosphere(GRID + 1)
    vectors = to_vectors(grid, unit(grid.refine(positions)))
    return to_positions(grid, smooth(grid, vectors, grid.spacing, 1.0))
