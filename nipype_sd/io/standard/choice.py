"""From the spaces and parcellations that are asked for to their files, fetched and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..spaces import FSAVERAGE, Space
from . import meshes, parcellations
from .sources import Template, obtain


@dataclass(frozen=True)
class Standard:
    """One hemisphere's. ``parcellations`` has each file by the entities that name its outputs."""

    spaces: Sequence[Space] = ()
    parcellations: Mapping[str, str] = field(default_factory=dict)
    templates: Mapping[str, str] = field(default_factory=dict)
    cifti: bool = False
    as_msmsulc: bool = False

    def __bool__(self) -> bool:
        return bool(self.spaces or self.parcellations)


def choose(
    spaces: Sequence[Space],
    named: Mapping[str, Mapping[str, Path | Template]],
    folders: Sequence[Path],
    *,
    cifti: bool = False,
    as_msmsulc: bool = False,
) -> dict[str, Standard]:
    """By hemisphere, as ``named`` has its parcellations. ``folders`` may hold fsaverage."""
    keys = {}
    for hemi, sources in named.items():
        # A named parcellation is on fsaverage's finest mesh. A file tells its own.
        used = [
            Space.parse(FSAVERAGE) if isinstance(s, Template) else parcellations.mesh_of(s, hemi)
            for s in sources.values()
        ]
        keys[hemi] = sorted(meshes.keys_for([*spaces, *used])) + [meshes.CORTEX] * cifti
    wanted = [meshes.template(key, hemi) for hemi in named for key in keys[hemi]]
    wanted += [s for sources in named.values() for s in sources.values() if isinstance(s, Template)]
    found, chosen = obtain(wanted, folders), {}
    for hemi, sources in named.items():
        files = {key: str(found[meshes.template(key, hemi)]) for key in keys[hemi]}
        labels = {k: str(found[s] if isinstance(s, Template) else s) for k, s in sources.items()}
        meshes.check(spaces, hemi, files)
        for path in labels.values():
            parcellations.check(path, hemi, files)
        chosen[hemi] = Standard(spaces, labels, files, cifti, as_msmsulc)
    return chosen
