"""Draw one hemisphere's section of a scan's page, from its input files and its results."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from ...geometry.icosphere import icosphere, resample_to_level
from ...io.files import read_labels, read_map
from ...io.hashes import file_hash
from ...io.spaces import FSAVERAGE
from ...io.stored.atlas import read_atlas
from ...io.stored.entries import Entry
from ...io.subject import read_hemisphere
from ...messages import collect_warnings
from ...registration.features import FEATURE_GRID_LEVEL, FULLY_VALID, standardise
from ...reports.regions import draw_parcellation
from ...reports.render import DEPTH_COLOURS, THUMBNAIL, View, lateral_and_medial
from ...reports.subject import STRAIN_COLOURS, render_subject_section
from .request import SectionRequest


def draw_section(
    request: SectionRequest,
    verdict: Mapping[str, Any],
    warnings: Sequence[str],
    labels: Sequence[Entry],
) -> str:
    """Return the HTML of a section. ``verdict`` is the content of the request's verdict file."""
    subject = request.subject
    outputs = request.outputs
    with collect_warnings():  # Screening has given these files' warnings already.
        hemisphere = read_hemisphere(
            request.sphere_file,
            subject.sulc,
            subject.curv,
            subject.white,
            mask=subject.mask,
            exclude=subject.exclude,
        )

    atlas_hash = "" if request.atlas == FSAVERAGE else file_hash(request.atlas)
    atlas_views, atlas_pictures = _draw_atlas(request.atlas, outputs.hemi, atlas_hash)

    grid_on_mesh = hemisphere.sphere.locate(icosphere(FEATURE_GRID_LEVEL).vertices)
    mask = None
    if hemisphere.mask is not None:
        mask = grid_on_mesh.interpolate(hemisphere.mask) > FULLY_VALID
    depth = standardise(grid_on_mesh.interpolate(hemisphere.sulc), mask)
    pictures = {
        "depth": [view.draw(depth, DEPTH_COLOURS) for view in atlas_views],
        "atlas": atlas_pictures,
    }

    own_views = lateral_and_medial(hemisphere.sphere, hemisphere.white, outputs.hemi, THUMBNAIL)
    for suffix, scale in STRAIN_COLOURS.items():
        strain = read_map(request.strain_file(suffix))
        pictures[suffix] = [view.draw(strain, scale) for view in own_views]

    parcellations = []
    for entry in labels:
        parcellation = read_labels(outputs.folder / entry.output.path)
        picture = draw_parcellation(parcellation, own_views)
        parcellations.append({"entities": entry.key.parcellation, "desc": entry.key.desc} | picture)

    return render_subject_section(
        hemi=outputs.hemi,
        atlas_name=outputs.space,
        method=outputs.method,
        verdict=verdict,
        warnings=warnings,
        pictures=pictures,
        parcellations=parcellations,
        is_masked=mask is not None and not mask.all(),
    )


@functools.lru_cache(maxsize=2)
def _draw_atlas(source: str, hemi: str, content_hash: str) -> tuple[list[View], list[str]]:
    """Return the views of an atlas's mean shape, and its sulcal depth in each.

    ``content_hash`` is there only as part of the cache's key.
    """
    atlas = read_atlas(source, hemi)
    shape = resample_to_level(atlas.shape, FEATURE_GRID_LEVEL)
    depth = resample_to_level(atlas.target.mean["sulc"], FEATURE_GRID_LEVEL)
    views = lateral_and_medial(icosphere(FEATURE_GRID_LEVEL).sphere, shape, hemi, THUMBNAIL)
    return views, [view.draw(depth, DEPTH_COLOURS) for view in views]
