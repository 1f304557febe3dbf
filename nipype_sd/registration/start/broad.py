"""Find the broad warp: the very smooth part that is due to how two spheres were made.

That part is not anatomy. A bulky medial wall takes more of one sphere than of the other, and each
tool spreads the lobes in its own way. Cortical folding would mislead over such distances, so the
white surface's position leads.

A warp is held here as positions, of shape (n_vertices, 3): the unit vector to which it takes each
vertex of the subject's grid. A rotation then takes those into the target.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.arrays import Array, Float2, unit_vectors
from ...geometry.icosphere import icosphere
from ...geometry.tangent import smooth, to_positions, to_tangent_components
from ..demons.cost import DemonsCost
from ..demons.descent import ALONG_EDGES_ONLY, DemonsLevel, run_demons_level
from ..features import Features, features_at_level, valid_vertices
from ..rotation import fit_rotation, rotate
from ..settings import Settings

_GRID_LEVEL = 3  # 642 vertices

_LED_BY_POSITION = {"position": 1.0, "sulc": 0.4, "normal": 0.2}
_LED_BY_CORTICAL_FOLDING = {"sulc": 1.0, "normal": 2.0, "position": 0.6}

_BROADEST_LEVEL = DemonsLevel(
    _GRID_LEVEL, n_iterations=5, smoothing_mm=70.0, importance=_LED_BY_POSITION
)
_NARROWER_LEVELS = (
    DemonsLevel(_GRID_LEVEL, n_iterations=5, smoothing_mm=25.0, importance=_LED_BY_POSITION),
    DemonsLevel(
        _GRID_LEVEL, n_iterations=5, smoothing_mm=14.0, importance=_LED_BY_CORTICAL_FOLDING
    ),
)
_TRIAL_LEVEL = DemonsLevel(
    _GRID_LEVEL, n_iterations=10, smoothing_mm=20.0, importance=_LED_BY_CORTICAL_FOLDING
)

# A level is repeated until it moves the vertices less than this on average, or this many times.
_SETTLED_DEGREES = 0.4
_MAX_REPEATS = 12

# The narrower levels run only if the broadest moves the vertices further than this on average.
# Spheres of one species that were made by two tools lie 2 to 5 degrees apart.
_LARGE_WARP_DEGREES = 6.5


@dataclass(frozen=True, eq=False)
class CoarsePair:
    """The subject's and the target's features on a coarse grid, where warps are quick to find."""

    subject: Features
    target: Features
    settings: Settings

    @classmethod
    def from_features(cls, subject: Features, target: Features, settings: Settings) -> "CoarsePair":
        """Average the subject's and the target's features onto the coarse grid."""
        return cls(
            features_at_level(subject, _GRID_LEVEL),
            features_at_level(target, _GRID_LEVEL),
            settings,
        )

    def find_broad_warp(self, rotation: Array) -> Float2:
        """Return the positions of the broad warp that goes with this rotation."""
        vertices = icosphere(_GRID_LEVEL).vertices
        positions = self._repeat_until_settled(_BROADEST_LEVEL, rotation, vertices)

        # The warp's size is measured without the part of it that is only a further rotation.
        unmasked_vertices = vertices * valid_vertices(self.subject)[:, None]
        rigid_positions = rotate(vertices, fit_rotation(unmasked_vertices, positions))
        if self.mean_degrees_apart(positions, rigid_positions) > _LARGE_WARP_DEGREES:
            for level in _NARROWER_LEVELS:
                positions = self._repeat_until_settled(level, rotation, positions)

        return positions

    def run_trial(self, rotation: Array, broad_warp: Float2) -> Float2:
        """Return the positions after a quick, rough registration from this start.

        The user's smoothness does not affect it.
        """
        cost = self._make_cost(_TRIAL_LEVEL)
        if cost is None:
            return broad_warp
        return run_demons_level(_TRIAL_LEVEL, cost, rotation, broad_warp, rest_positions=broad_warp)

    def mean_degrees_apart(self, first: Array, second: Array) -> float:
        """Return the mean angle between two sets of positions, inside the subject's mask."""
        half_chords = np.linalg.norm(first - second, axis=1) / 2
        degrees = np.degrees(2 * np.arcsin(half_chords.clip(0, 1)))
        weights = (
            valid_vertices(self.subject) + 1e-6
        )  # never all 0, even if no coarse vertex is valid
        return float(np.average(degrees, weights=weights))

    def _make_cost(self, level: DemonsLevel) -> DemonsCost | None:
        """Return the cost for a level, or None if none of its features is in use."""
        importance = self.settings.importance(
            level.importance, self.subject, self.target, needed=False
        )
        if not importance:
            return None
        return DemonsCost.on_grid(_GRID_LEVEL, importance, self.subject, self.target)

    def _repeat_until_settled(
        self, level: DemonsLevel, rotation: Array, positions: Float2
    ) -> Float2:
        """Run a level of Spherical Demons again and again, until it hardly changes the positions.

        Each run takes the last one's result as its rest positions, so that smoothing shapes the
        warp but never undoes it.
        """
        cost = self._make_cost(level)
        if cost is None:
            return positions

        # The user's smoothness can widen the smoothing here, but not narrow it.
        level = replace(level, smoothing_mm=level.smoothing_mm * max(self.settings.smoothness, 1))
        for _ in range(_MAX_REPEATS):
            previous = positions
            positions = run_demons_level(level, cost, rotation, previous, rest_positions=previous)
            if self.mean_degrees_apart(previous, positions) < _SETTLED_DEGREES:
                break
        return positions


def refine_broad_warp(positions: Float2) -> Float2:
    """Return the same warp on the next finer grid, without kinks at the coarse triangles' edges."""
    grid = icosphere(_GRID_LEVEL + 1)
    vectors = to_tangent_components(grid, unit_vectors(grid.refine(positions)))
    smoothed = smooth(grid, vectors, grid.spacing, ALONG_EDGES_ONLY)
    return to_positions(grid, smoothed)
