"""Planning the standard spaces and parcellations. Any template is fetched here, before the work."""

from collections.abc import Sequence
from pathlib import Path

from ..doubts import warn
from ..errors import InputError
from ..io.layouts.scan import Scan
from ..io.spaces import FSAVERAGE, FSLR32, Space
from ..io.standard import meshes, parcellations
from ..io.standard.sources import Template, fsaverage_folders, obtain
from ..workflows.job import Standard
from .options import Options


def plan_standard(
    options: Options, scans: Sequence[Scan], hemis: Sequence[str]
) -> dict[str, Standard]:
    """By hemisphere, what is asked for, with its files checked."""
    spaces = [Space.parse(text) for text in options.output_spaces]
    spaces = [*dict.fromkeys(spaces + [FSLR32] * (options.cifti_output or options.as_msmsulc))]
    places = [options.fs_subjects_dir or options.input_dir, scans[0].folder.parent]
    folders = fsaverage_folders(places)
    sources = _sources(options.parcellations, folders, hemis)
    keys = {}
    for hemi in hemis:
        # A named parcellation is on fsaverage's finest mesh. A file tells its own.
        used = [
            Space.parse(FSAVERAGE) if isinstance(s, Template) else parcellations.mesh_of(s, hemi)
            for s in sources[hemi].values()
        ]
        keys[hemi] = sorted(meshes.keys_for(spaces + used)) + [meshes.CORTEX] * options.cifti_output
    wanted = [meshes.template(key, hemi) for hemi in hemis for key in keys[hemi]]
    wanted += [s for hemi in hemis for s in sources[hemi].values() if isinstance(s, Template)]
    found, planned = obtain(wanted, folders), {}
    for hemi in hemis:
        files = {key: str(found[meshes.template(key, hemi)]) for key in keys[hemi]}
        labels = {
            entities: str(found[source] if isinstance(source, Template) else source)
            for entities, source in sources[hemi].items()
        }
        meshes.check(spaces, hemi, files)
        for path in labels.values():
            parcellations.check(path, hemi, files)
        planned[hemi] = Standard(spaces, labels, files, options.cifti_output, options.as_msmsulc)
    return planned


def _sources(
    names: Sequence[str], folders: Sequence[Path], hemis: Sequence[str]
) -> dict[str, dict[str, Path | Template]]:
    """By hemisphere, and then by the entities that will name each parcellation."""
    sources: dict[str, dict[str, Path | Template]] = {hemi: {} for hemi in hemis}
    given = {}
    for name in names:
        entities, sides = parcellations.locate(name, folders)
        given[entities] = name
        for hemi in sides.keys() & sources.keys():
            if sources[hemi].setdefault(entities, sides[hemi]) != sides[hemi]:
                raise InputError(
                    f"--parcellations {name} would be written as {entities}, as another is. "
                    "Rename one of them."
                )
    for entities, name in given.items():
        lacking = [hemi for hemi in hemis if entities not in sources[hemi]]
        if len(lacking) == len(hemis):
            raise InputError(f"{name}: is not of hemisphere {hemis[0]}. Give that side's file.")
        if lacking:
            warn(f"{name}: has no counterpart for hemisphere {lacking[0]}, which goes without.")
    return sources
