"""The standard spaces, as fMRIPrep spells them."""

from dataclasses import dataclass

from ..errors import InputError

FSAVERAGE, FSLR = "fsaverage", "fsLR"
_DENSITIES = {FSAVERAGE: ("164k", "41k", "10k"), FSLR: ("32k",)}  # the first is the default
_VERTICES = {"164k": 163_842, "41k": 40_962, "10k": 10_242, "32k": 32_492}
_SHORT = {"fsaverage5": "10k", "fsaverage6": "41k", "fsaverage7": "164k"}


@dataclass(frozen=True, order=True)
class Space:
    """A standard space and one of its meshes."""

    name: str
    density: str

    @classmethod
    def parse(cls, text: str) -> "Space":
        """From ``fsaverage5``, ``fsLR``, ``fsaverage:den-41k`` and so on."""
        name, _, density = text.partition(":")
        if name in _SHORT and not density:
            return cls(FSAVERAGE, _SHORT[name])
        name = {FSLR.lower(): FSLR, "fs_lr": FSLR}.get(name.lower(), name)
        known = _DENSITIES.get(name, ())
        if not known or (density and density not in [f"den-{each}" for each in known]):
            raise InputError(
                f"{text!r} is not a space that we write. Give fsaverage5, fsaverage6, fsaverage "
                "or fsLR, which has 32k vertices."
            )
        return cls(name, density.removeprefix("den-") or known[0])

    @classmethod
    def with_vertices(cls, count: int) -> "Space":
        for name, known in _DENSITIES.items():
            for density in known:
                if _VERTICES[density] == count:
                    return cls(name, density)
        raise ValueError(f"it has {count} vertices, as no standard mesh has")

    def __str__(self) -> str:
        return f"{self.name}:den-{self.density}"

    @property
    def entities(self) -> str:
        return f"space-{self.name}_den-{self.density}"

    @property
    def vertices(self) -> int:
        return _VERTICES[self.density]


FSAVERAGE5, FSLR32 = Space(FSAVERAGE, "10k"), Space(FSLR, "32k")
NAMES = (*_DENSITIES, *_SHORT, *(f"{n}:den-{d}" for n, known in _DENSITIES.items() for d in known))
