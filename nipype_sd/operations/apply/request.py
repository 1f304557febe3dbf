"""Say what is to be made from a batch's registered spheres, and name the files that result.

A parcellation is known by its *entities*, such as ``seg-aparc``. Where a space is expected, None is
the atlas's own mesh. Files are returned in lists, each under one of the *keys* that are made here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...io.endings import PathLike
from ...io.spaces import Space
from ..batch.files import HemisphereFiles
from ..tables import TableRow


class Placement(NamedTuple):
    """The files of an atlas's mesh in its own space, and with each vertex placed on fsaverage."""

    sphere: PathLike
    placed: PathLike


@dataclass(frozen=True, kw_only=True)
class ApplyRequest:
    """What is to be made for each subject of a batch.

    Attributes
    ----------
    hemi
        The hemisphere, L or R.
    atlas
        The atlas that the subjects are registered to.
    placement
        How that atlas lies on fsaverage. It is None for fsaverage, or with no standard outputs.
    templates
        The files of the standard meshes.
    spaces
        The standard meshes that maps go onto, beside the atlas's.
    sphere_spaces
        The names of the standard spaces in which each subject's sphere is written.
    parcellations
        By its entities, the file of each standard parcellation to carry to the subjects.
    tabulated
        The entities of the parcellations that get tables. "" is the hemisphere as one region.
    fslr_labels
        The entities of the parcellations that are also written on fs_LR's mesh.
    fwhm
        The smoothing of the measures, in mm.
    for_group
        Whether to write what only a group needs: the moments of anatomy, and the signatures.
    summarised
        Whether to write each subject's summary, from which a later group run can make those.
    """

    hemi: str
    atlas: PathLike
    placement: Placement | None
    templates: Mapping[str, str]
    spaces: Sequence[Space]
    sphere_spaces: Sequence[str]
    parcellations: Mapping[str, str]
    tabulated: Sequence[str]
    fslr_labels: Sequence[str]
    fwhm: float
    for_group: bool
    summarised: bool


@dataclass(frozen=True, kw_only=True)
class RegisteredSubject:
    """One subject of a batch.

    Attributes
    ----------
    files
        Its files, of which the sphere is the registered one.
    row
        The columns that name it in a table.
    unregistered
        Its sphere before registration, or None if no strain is to be measured.
    labels
        By its entities, the file of each parcellation that is on the subject's mesh already.
    label_origins
        By its entities, where each parcellation comes from, as the tables say it.
    """

    files: HemisphereFiles
    row: TableRow
    unregistered: PathLike | None
    labels: Mapping[str, PathLike]
    label_origins: Mapping[str, str]


SIGNATURES = "signatures"
"""The key of the batch's one file of signatures."""

SUMMARIES = "summaries"
"""The key of the subjects' summaries."""


def sphere_key(space_name: str, field: str) -> str:
    """Return the key of the spheres in a standard space, or of their quality or strain."""
    return f"{space_name}_{field}"


def labels_key(entities: str) -> str:
    """Return the key of a standard parcellation on the subjects' own meshes."""
    return f"labels_{entities}"


def fslr_labels_key(entities: str) -> str:
    """Return the key of the subjects' labels on fs_LR's mesh."""
    return f"fsLR_labels_{entities}"


def maps_key(space: Space | None) -> str:
    """Return the key of the measures on a mesh. Each subject has them all, in order of name."""
    return f"maps_{space.entities if space else 'atlas'}"


def map_work_name(space: Space | None, measure: str) -> str:
    """Return the name of one measure's file on a mesh, without its subject's position."""
    return f"{maps_key(space)}_{measure}.shape.gii"


def regions_key(entities: str) -> str:
    """Return the key of the work files with the subjects' region rows."""
    return f"regions_{entities}"


def table_key(entities: str, form: str) -> str:
    """Return the key of the subjects' tables of regions, in the ``"long"`` or ``"wide"`` form."""
    return f"regions_{entities}_{form}"


def moments_key(space: Space | None) -> str:
    """Return the key of the batch's one file of moments on a mesh."""
    return f"moments_{space.entities if space else 'atlas'}"
