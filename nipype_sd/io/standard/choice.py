"""Turn the standard spaces and parcellations that a run asks for into files, fetched and checked.

A parcellation is known by the BIDS entities in its outputs' names, such as ``atlas-Yeo2011``.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..spaces import FSAVERAGE, Space
from . import meshes, parcellations
from .parcellations import ParcellationSource
from .sources import StandardFile, find_or_fetch


@dataclass(frozen=True)
class StandardOutputs:
    """The outputs in standard spaces that one hemisphere is to get, and the files that they need.

    Attributes
    ----------
    spaces
        The standard meshes to write results on.
    parcellations
        The path of each parcellation's label file, by its entities.
    templates
        The paths of the spheres and masks, by their keys in `meshes`.
    cifti
        Whether to write CIFTI files too.
    as_msmsulc
        Whether to write the fs_LR spheres again, under the name that sMRIPrep gives MSMSulc's.
    """

    spaces: Sequence[Space] = ()
    parcellations: Mapping[str, str] = field(default_factory=dict)
    templates: Mapping[str, str] = field(default_factory=dict)
    cifti: bool = False
    as_msmsulc: bool = False

    def __bool__(self) -> bool:
        """Return whether any standard space or parcellation was asked for."""
        return bool(self.spaces or self.parcellations)


def choose_standard_outputs(
    spaces: Sequence[Space],
    sources_by_hemi: Mapping[str, Mapping[str, ParcellationSource]],
    folders: Sequence[Path],
    *,
    cifti: bool = False,
    as_msmsulc: bool = False,
    is_known_sound: Callable[[Path], bool] = lambda _: False,
) -> dict[str, StandardOutputs]:
    """Find or fetch every file that is needed, and say what each hemisphere is to get.

    `check_standard_files` then tells whether the files suit each other.

    Parameters
    ----------
    spaces
        The standard meshes to write results on.
    sources_by_hemi
        For each hemisphere of the run, the source of each parcellation, by its entities.
    folders
        FreeSurfer's ``fsaverage`` folders, which need not exist. They are looked in first.
    cifti, as_msmsulc
        As in `StandardOutputs`.
    is_known_sound
        As in `find_or_fetch`.
    """
    mesh_templates_by_hemi = {}
    needed_templates: list[StandardFile] = []
    for hemi, sources in sources_by_hemi.items():
        mesh_templates_by_hemi[hemi] = _list_mesh_templates(hemi, spaces, sources, cifti=cifti)
        needed_templates.extend(mesh_templates_by_hemi[hemi].values())
        needed_templates.extend(
            source for source in sources.values() if isinstance(source, StandardFile)
        )
    paths = find_or_fetch(needed_templates, folders, is_known_sound)

    standard_by_hemi = {}
    for hemi, sources in sources_by_hemi.items():
        mesh_templates = mesh_templates_by_hemi[hemi]
        mesh_files = {key: str(paths[template]) for key, template in mesh_templates.items()}

        label_files = {}
        for entities, source in sources.items():
            path = paths[source] if isinstance(source, StandardFile) else source
            label_files[entities] = str(path)

        standard_by_hemi[hemi] = StandardOutputs(spaces, label_files, mesh_files, cifti, as_msmsulc)
    return standard_by_hemi


def check_standard_files(standard: StandardOutputs, hemi: str) -> None:
    """Refuse a hemisphere's template or parcellation that is damaged, or is the wrong one."""
    meshes.check_mesh_files(standard.spaces, hemi, standard.templates)
    for path in standard.parcellations.values():
        parcellations.check_label_file(path, hemi, standard.templates)


def _list_mesh_templates(
    hemi: str, spaces: Sequence[Space], sources: Mapping[str, ParcellationSource], *, cifti: bool
) -> dict[str, StandardFile]:
    """Return, by key, the templates of the meshes that results go on or parcellations lie on."""
    used_spaces = list(spaces)
    for source in sources.values():
        if isinstance(source, StandardFile):  # A named parcellation is on fsaverage's finest mesh.
            used_spaces.append(Space.parse(FSAVERAGE))
        else:
            used_spaces.append(parcellations.identify_mesh(source, hemi))

    keys = sorted(meshes.required_file_keys(used_spaces))
    if cifti:
        keys.append(meshes.FSLR_CORTEX_KEY)
    return {key: meshes.standard_file_names(key, hemi) for key in keys}
