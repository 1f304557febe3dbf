"""What our Interfaces share."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    InputMultiObject,
    SimpleInterface,
    isdefined,
    traits,
)

from .. import __version__
from ..errors import InputError
from ..geometry.hemisphere import Hemisphere
from ..geometry.jit import use_threads
from ..io.fsaverage import FSAVERAGE
from ..io.subject import HEMIS, PARTS, read_hemisphere


def files(desc: str, **metadata: Any) -> Any:
    """An input that takes one file, or a list with one for each subject."""
    return InputMultiObject(File(exists=True, resolve=True), desc=desc, **metadata)


def hemi(**metadata: Any) -> Any:
    return traits.Enum(*HEMIS, desc="the hemisphere", **metadata)


def atlas(desc: str, **metadata: Any) -> Any:
    """An input that takes an atlas file, or ``"fsaverage"``."""
    file = File(exists=True, resolve=True)
    return traits.Either(traits.Enum(FSAVERAGE), file, desc=desc, **metadata)


class Inputs(BaseInterfaceInputSpec):
    num_threads = traits.Int(1, usedefault=True, nohash=True, desc="does not change the result")

    def get_hashval(self, hash_method: str | None = None) -> tuple[Any, str]:
        """Nipype's hash, with our version and the files' paths added.

        Nipype knows a file by its size and time alone, which two subjects' files can share.
        """
        described, digest = super().get_hashval(hash_method)
        values = sorted(item for item in self.get_traitsfree().items() if item[0] != "num_threads")
        return described, hashlib.sha256(repr((digest, __version__, values)).encode()).hexdigest()[
            :32
        ]


class HemisphereInputs(Inputs):
    sphere = files("the spherical surface", mandatory=True)
    sulc = files("sulcal depth", mandatory=True)
    curv = files("curvature", mandatory=True)
    white = files("the white surface", mandatory=True)


class Interface(SimpleInterface):
    """Subclasses implement ``_work``, which writes into a folder and returns the outputs."""

    def _work(self, folder: Path) -> dict[str, Any]:
        raise NotImplementedError

    def _run_interface(self, runtime: Any) -> Any:
        with use_threads(self.inputs.num_threads):
            self._results.update(_as_text(self._work(Path(runtime.cwd))))
        return runtime

    def _given(self, name: str) -> Any:
        """An optional input, or None."""
        value = getattr(self.inputs, name)
        return value if isdefined(value) else None

    def _rows(self, *names: str) -> list[tuple[Any, ...]]:
        """List inputs side by side, a row for each subject."""
        columns = {name: self._given(name) or [] for name in names}
        if len({len(column) for column in columns.values()}) > 1:
            counts = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
            raise InputError(
                f"{type(self).__name__} needs one of each for a subject, but {counts}."
            )
        return list(zip(*columns.values(), strict=True))

    def _stems(self) -> list[str]:
        """A name for each subject's outputs, from its sphere's path, that no other has."""
        stems: list[str] = []
        for path in map(Path, self.inputs.sphere):
            if path.parent.name == "surf":
                stem = f"{path.parent.parent.name}_hemi-{self.inputs.hemi}"
            else:
                stem = path.name.removesuffix(".gii").removesuffix(".surf").removesuffix("_sphere")
                stem = stem.removesuffix("_desc-reg")
            stems.append(f"{stem}_{len(stems)}" if stem in stems else stem)
        return stems

    def _hemispheres(self) -> Iterator[Hemisphere]:
        """The subjects, read one at a time."""
        return (read_hemisphere(*row) for row in self._rows(*PARTS))


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return str(value) if isinstance(value, Path) else value
