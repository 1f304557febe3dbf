"""The schedules of the demons: which grids they run on, for how long, and how stiffly.

A *level* is one grid, and the levels of a schedule are ever finer. Each schedule has a version for
each metric.
"""

from typing import NamedTuple, TypeAlias

from .descent import Stiffness


class VolumeLevel(NamedTuple):
    """How one level is run. Its voxels are ``shrink_factor`` times as wide as the finest."""

    shrink_factor: int
    n_iterations: int
    stiffness: Stiffness


Schedule: TypeAlias = dict[str, tuple[VolumeLevel, ...]]
"""The levels to run in turn, by the name of the metric."""

_SSD_STIFFNESS = Stiffness(fluid_sd=1.0, diffusion_sd=0.68)
_LCC_STIFFNESS = Stiffness(fluid_sd=1.2, diffusion_sd=0.6, bulk=0.06, momentum=0.7)
_LCC_FINE_STIFFNESS = Stiffness(fluid_sd=1.1, diffusion_sd=0.4, bulk=0.06, momentum=0.4)

PAIR_LEVELS: Schedule = {
    "ssd": (
        VolumeLevel(shrink_factor=8, n_iterations=20, stiffness=_SSD_STIFFNESS),
        VolumeLevel(shrink_factor=4, n_iterations=30, stiffness=_SSD_STIFFNESS),
        VolumeLevel(shrink_factor=2, n_iterations=25, stiffness=_SSD_STIFFNESS),
        VolumeLevel(shrink_factor=1, n_iterations=5, stiffness=_SSD_STIFFNESS),
    ),
    "lcc": (
        VolumeLevel(shrink_factor=8, n_iterations=30, stiffness=_LCC_STIFFNESS),
        VolumeLevel(shrink_factor=4, n_iterations=30, stiffness=_LCC_STIFFNESS),
        VolumeLevel(shrink_factor=2, n_iterations=15, stiffness=_LCC_STIFFNESS),
        VolumeLevel(shrink_factor=1, n_iterations=5, stiffness=_LCC_FINE_STIFFNESS),
    ),
}
"""The schedule that registers one image to another, or a new brain to a finished template."""

LAST_LEVELS: Schedule = {metric: levels[-1:] for metric, levels in PAIR_LEVELS.items()}
"""The schedule with which one of a template's own brains goes on from its last round's warp."""

ROUND_LEVELS: tuple[Schedule, ...] = (
    {
        "ssd": (
            VolumeLevel(shrink_factor=4, n_iterations=20, stiffness=_SSD_STIFFNESS),
            VolumeLevel(shrink_factor=2, n_iterations=30, stiffness=_SSD_STIFFNESS),
        ),
        "lcc": (
            VolumeLevel(shrink_factor=4, n_iterations=30, stiffness=_LCC_STIFFNESS),
            VolumeLevel(shrink_factor=2, n_iterations=20, stiffness=_LCC_STIFFNESS),
        ),
    },
    {
        "ssd": (
            VolumeLevel(shrink_factor=2, n_iterations=20, stiffness=_SSD_STIFFNESS),
            VolumeLevel(shrink_factor=1, n_iterations=10, stiffness=_SSD_STIFFNESS),
        ),
        "lcc": (
            VolumeLevel(shrink_factor=2, n_iterations=20, stiffness=_LCC_STIFFNESS),
            VolumeLevel(shrink_factor=1, n_iterations=6, stiffness=_LCC_STIFFNESS),
        ),
    },
    {
        "ssd": (VolumeLevel(shrink_factor=1, n_iterations=12, stiffness=_SSD_STIFFNESS),),
        "lcc": (VolumeLevel(shrink_factor=1, n_iterations=6, stiffness=_LCC_STIFFNESS),),
    },
)
"""The schedules of a template's first, second and later rounds, on those rounds' coarse voxels.

Each goes on from the warp of the round before. The first ones stay coarse, since their template
has little detail yet.
"""
