"""Draw the volume's section of a scan's page, from its input files and its results."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from ...evaluation.volume_labels import region_volumes
from ...io.formats.volumes import read_volume
from ...io.hashes import file_hash
from ...io.stored.derivatives import names_table_path
from ...io.stored.entries import Entry
from ...io.stored.volume_template import read_volume_template
from ...messages import collect_warnings
from ...registration.volume.images import Volume
from ...reports.slices import THUMBNAIL, Slices
from ...reports.volume_page import (
    NamedLabels,
    draw_own_image,
    draw_volume_change,
    draw_warped_brain,
    render_volume_section,
)
from ..volume_report import read_named_labels
from .request import VolumeSectionRequest

_TITLES_OF_LABELS = {"auto": "predicted labels", "cv": "labels predicted with its own left out"}


def draw_volume_section(
    request: VolumeSectionRequest,
    verdict: Mapping[str, Any],
    warnings: Sequence[str],
    labels: Sequence[Entry],
) -> str:
    """Return the HTML of a section. ``verdict`` is the content of the request's verdict file."""
    subject = request.subject
    outputs = request.outputs
    with collect_warnings():  # Screening has given these files' warnings already.
        image = subject.read().shown()
        named_labels = [_read_labels(request, entry) for entry in labels]

    template, slices = _read_template(request.atlas, file_hash(request.atlas))
    template_figures = [
        draw_warped_brain(read_volume(outputs.warped(subject)).cleaned(), template, slices),
        draw_volume_change(read_volume(outputs.log_jacobian(subject)), template, slices),
    ]

    regions = {}
    for each in named_labels:
        volumes = region_volumes(each.labels)
        regions[each.title] = [(region, volumes[region[0]]) for region in each.regions]

    return render_volume_section(
        space=outputs.space,
        quality=verdict["Quality"],
        warnings=warnings,
        template_figures=template_figures,
        own_figures=draw_own_image(image, named_labels, Slices.through(image, THUMBNAIL)),
        regions=regions,
    )


def _read_labels(request: VolumeSectionRequest, entry: Entry) -> NamedLabels:
    """Read some of a subject's predicted labels, with the names of their regions."""
    path = request.outputs.folder / entry.output.path
    parcellation = entry.key.parcellation.removeprefix("seg-")
    title = f"{parcellation}, {_TITLES_OF_LABELS[str(entry.key.desc)]}"
    names_path = names_table_path(path)
    return read_named_labels(title, path, names_path if names_path.exists() else None)


@functools.lru_cache(maxsize=1)
def _read_template(path: str, content_hash: str) -> tuple[Volume, Slices]:
    """Return a template's mean and the slices through it. The hash is part of the cache's key."""
    mean = read_volume_template(path).image
    return mean, Slices.through(mean, THUMBNAIL)
