"""How well images, bundles and labels agree: as they came, after the affine, and in the end."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..geometry.arrays import Array
from ..registration.volume import Bundle, Transform, Volume
from ..registration.volume.bundles import closest_distance, currents_distance
from ..registration.volume.lattice import apply, inside
from ..registration.volume.start import comparable, scalar

_CURRENTS_WIDTH = 5.0  # mm
_MOST_POINTS = 300_000


def stages(transform: Transform, *, to_fixed: bool) -> dict[str, Callable[[Array], Array]]:
    affine = np.linalg.inv(transform.affine) if to_fixed else transform.affine
    return {
        "unregistered": lambda points: points,
        "affine": partial(apply, affine),
        "registered": transform.to_fixed if to_fixed else transform.to_moving,
    }


def image_errors(moving: Volume, fixed: Volume, transform: Transform) -> list[dict[str, Any]]:
    """The RMS difference of matched intensities over the fixed foreground, whose 97th centile is 1.

    Only what the moving image covers counts. Of tensors, mean log-diffusivity is compared.
    """
    if (images := comparable(moving, fixed)) is None:
        return []
    reach, (moving, fixed) = moving.space, map(scalar, images)
    chosen, points = fixed.tissue(_MOST_POINTS)
    if (covered := inside(reach.shape, reach.indices(transform.to_moving(points))) > 0).any():
        chosen, points = chosen[covered], points[covered]
    errors = {
        stage: float(
            np.sqrt(np.mean((moving.at(move(points)) - fixed.values.ravel()[chosen]) ** 2))
        )
        for stage, move in stages(transform, to_fixed=False).items()
    }
    return [{"measure": "image_error", **errors}]


def fibre_errors(
    pairs: Mapping[str, tuple[Bundle, Bundle]], transform: Transform
) -> list[dict[str, Any]]:
    """For each moving and fixed bundle, their distance in mm, and that of their currents."""
    rows = []
    for name, (moving, fixed) in pairs.items():
        moved = {
            s: replace(moving, points=m(moving.points))
            for s, m in stages(transform, to_fixed=True).items()
        }
        for measure, distance in (
            ("fibre_error", closest_distance),
            ("currents_distance", partial(currents_distance, width=_CURRENTS_WIDTH)),
        ):
            errors = {stage: distance(fixed, bundle) for stage, bundle in moved.items()}
            rows.append({"measure": measure, "structure": name, **errors})
    return rows


def label_dice(moving: Volume, fixed: Volume, transform: Transform) -> list[dict[str, Any]]:
    """Dice, averaged over the fixed image's labels other than 0."""
    points, wanted = fixed.space.points(), fixed.values.ravel()
    names, sizes = np.unique(wanted[wanted != 0], return_counts=True)

    def counts(labels: Array) -> Array:
        return np.bincount(
            np.searchsorted(names, labels[np.isin(labels, names)]), minlength=len(names)
        )

    row: dict[str, Any] = {"measure": "dice"}
    for stage, move in stages(transform, to_fixed=False).items() if len(names) else ():
        parts = np.array_split(points, 1 + len(points) // _MOST_POINTS)  # to spare memory
        seen = np.concatenate([moving.nearest(move(part)) for part in parts])
        row[stage] = float(np.mean(2 * counts(seen[seen == wanted]) / (sizes + counts(seen))))
    return [row]
