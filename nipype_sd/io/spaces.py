"""Name the standard surface spaces and their meshes, as fMRIPrep spells them.

A space, fsaverage or fsLR, may have several meshes. BIDS tells them apart by their *density*,
which is the rough number of vertices in a hemisphere, as in ``fsaverage:den-41k``.
"""

from dataclasses import dataclass

from ..errors import InputError

FSAVERAGE = "fsaverage"
FSLR = "fsLR"

# The first density of each space is its default.
_DENSITIES_OF_SPACE = {FSAVERAGE: ("164k", "41k", "10k"), FSLR: ("32k",)}
_N_VERTICES_OF_DENSITY = {"164k": 163_842, "41k": 40_962, "10k": 10_242, "32k": 32_492}
_DENSITY_OF_FREESURFER_NAME = {"fsaverage5": "10k", "fsaverage6": "41k", "fsaverage7": "164k"}
_FSLR_SPELLINGS = ("fslr", "fs_lr")  # in any letter case


@dataclass(frozen=True, order=True)
class Space:
    """A standard space and one of its meshes.

    Attributes
    ----------
    name : str
        ``"fsaverage"`` or ``"fsLR"``.
    density : str
        The mesh, as BIDS names it: ``"10k"``, ``"41k"`` or ``"164k"``, or for fsLR ``"32k"``.
    """

    name: str
    density: str

    @classmethod
    def parse(cls, text: str) -> "Space":
        """Return the space that is spelt ``fsaverage5``, ``fsLR``, ``fsaverage:den-41k`` and so on.

        Raises InputError if it is none that we have a mesh for.
        """
        name, _, density_entity = text.partition(":")
        if name in _DENSITY_OF_FREESURFER_NAME and not density_entity:
            return cls(FSAVERAGE, _DENSITY_OF_FREESURFER_NAME[name])
        if name.lower() in _FSLR_SPELLINGS:
            name = FSLR

        densities = _DENSITIES_OF_SPACE.get(name, ())
        if densities and not density_entity:
            return cls(name, densities[0])
        for density in densities:
            if density_entity == f"den-{density}":
                return cls(name, density)
        raise InputError(
            f"{text!r} is not a space that we write. Give fsaverage5, fsaverage6, fsaverage "
            "or fsLR, which has 32k vertices."
        )

    @classmethod
    def with_vertices(cls, count: int) -> "Space":
        """Return the standard mesh that has `count` vertices, or raise ValueError if none has."""
        for space in _list_spaces():
            if space.vertices == count:
                return space
        raise ValueError(f"it has {count} vertices, as no standard mesh has")

    def __str__(self) -> str:
        """Return the full spelling, such as ``fsaverage:den-41k``."""
        return f"{self.name}:den-{self.density}"

    @property
    def entities(self) -> str:
        """The space as part of a BIDS file name, such as ``space-fsLR_den-32k``."""
        return f"space-{self.name}_den-{self.density}"

    @property
    def vertices(self) -> int:
        """The number of vertices in one hemisphere."""
        return _N_VERTICES_OF_DENSITY[self.density]


def _list_spaces() -> list[Space]:
    """Return every standard space, once for each of its meshes."""
    spaces = []
    for name, densities in _DENSITIES_OF_SPACE.items():
        for density in densities:
            spaces.append(Space(name, density))
    return spaces


FSAVERAGE5 = Space(FSAVERAGE, "10k")
FSLR32 = Space(FSLR, "32k")

_FULL_SPELLINGS = [str(space) for space in _list_spaces()]
SPACE_NAMES = (*_DENSITIES_OF_SPACE, *_DENSITY_OF_FREESURFER_NAME, *_FULL_SPELLINGS)
"""The usual spellings of the spaces, all of which `Space.parse` accepts."""
