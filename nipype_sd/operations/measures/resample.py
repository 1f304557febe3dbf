"""Smooth a subject's measures along its surface, and resample them onto another mesh.

An *amount* is a measure whose values add up, such as vertex area, so its total is kept.
"""

from collections.abc import Collection, Mapping

from ...geometry.arrays import Array
from ...geometry.diffusion import Laplacian
from ...geometry.hemisphere import Hemisphere
from ...geometry.resampling import Resampler


def smooth_measures(
    measures: Mapping[str, Array], amounts: Collection[str], hemisphere: Hemisphere, fwhm: float
) -> Mapping[str, Array]:
    """Smooth measures along the white surface, keeping the totals of those named in ``amounts``."""
    if not (measures and fwhm):
        return measures

    laplacian = Laplacian.from_mesh(hemisphere.white, hemisphere.sphere.faces)
    smoothed = {}
    for name, values in measures.items():
        if name in amounts:
            smoothed[name] = laplacian.spread(values, fwhm)
        else:
            smoothed[name] = laplacian.smooth(values, fwhm)
    return smoothed


def resample_maps(
    maps: Mapping[str, Array], amounts: Collection[str], resampler: Resampler
) -> dict[str, Array]:
    """Resample maps, keeping the totals of those named in ``amounts``."""
    resampled_maps = {}
    for name, values in maps.items():
        if name in amounts:
            resampled_maps[name] = resampler.totals(values)
        else:
            resampled_maps[name] = resampler.values(values)
    return resampled_maps
