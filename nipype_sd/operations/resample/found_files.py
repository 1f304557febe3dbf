"""List the files that a resampling finds by itself, so that a cached result can depend on them."""

from collections.abc import Iterable
from pathlib import Path

from ...io.descriptions.spheres import list_describing_files
from ...io.endings import PathLike
from ...io.names import name_for_other_hemi
from ...io.spaces import FSAVERAGE, FSLR
from ...io.standard.meshes import FSLR_CORTEX_KEY, FSLR_ON_FSAVERAGE_KEY, standard_file_names
from ...io.standard.sources import find_local_file, fsaverage_folders
from .spheres import parse_standard_mesh

_TEMPLATE_KEYS = (FSAVERAGE, FSLR, FSLR_ON_FSAVERAGE_KEY, FSLR_CORTEX_KEY)


def list_found_files(arguments: Iterable[PathLike], *, writes_cifti: bool) -> list[Path]:
    """Return every file that `files.resample_file` may read besides its `arguments`.

    Those are the other hemisphere's files, whatever describes an input, and the templates that are
    on this machine. Not all of them need exist. Nothing is fetched.
    """
    inputs = [Path(path) for path in arguments if not parse_standard_mesh(path)]

    counterparts = []
    if writes_cifti:
        counterparts = [other for other in map(name_for_other_hemi, inputs) if other]

    found_files = list(counterparts)
    for path in inputs + counterparts:
        found_files.extend(list_describing_files(path))

    # Two files may need the mapping between fsaverage and fs_LR too.
    for key in _TEMPLATE_KEYS:
        for hemi in "LR":
            template = find_local_file(standard_file_names(key, hemi), fsaverage_folders())
            if template:
                found_files.append(template)
    return found_files
