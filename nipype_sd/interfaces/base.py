"""What our Interfaces share."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    InputMultiObject,
    OutputMultiObject,
    SimpleInterface,
    TraitedSpec,
    isdefined,
    traits,
)

from .. import __version__
from ..defaults import HEMIS, SMOOTHNESS, THREADS
from ..errors import InputError
from ..geometry.arrays import Array
from ..geometry.hemisphere import Hemisphere
from ..geometry.jit import load_kernels, one_blas_thread, use_threads
from ..geometry.sphere import MIRROR
from ..io.fsaverage import fsaverage
from ..io.hashes import file_hash
from ..io.names import other_hemi
from ..io.spaces import FSAVERAGE
from ..io.subject import PARTS, read_hemisphere
from ..messages import record_warnings


def files(desc: str, **metadata: Any) -> Any:
    """An input that takes one file, or a list with one for each subject."""
    return InputMultiObject(File(exists=True, resolve=True), desc=desc, **metadata)


def optional_files(desc: str, **metadata: Any) -> Any:
    """As :func:`files`, where a subject that has none gives an empty string."""
    either = traits.Either(traits.Enum(""), File(exists=True, resolve=True))
    return InputMultiObject(either, desc=desc, **metadata)


def named_files(desc: str) -> Any:
    """A dictionary of :func:`optional_files`."""
    either = traits.Either(traits.Enum(""), File(exists=True, resolve=True))
    return traits.Dict(traits.Str, traits.Either(either, traits.List(either)), desc=desc)


def smoothness() -> Any:
    return traits.Float(
        SMOOTHNESS, usedefault=True, desc="larger gives less distortion and a looser fit"
    )


def weights() -> Any:
    desc = "of each of maps, by default 1; and factors on the built-in sulc, curv and shape"
    return traits.Dict(traits.Str, traits.Float, usedefault=True, desc=desc)


def in_atlas() -> Any:
    desc = "the atlas is a mean of these subjects, so judge each without its own share"
    return traits.Bool(False, usedefault=True, desc=desc)


def names() -> Any:
    return traits.List(traits.Str, desc="how each subject's outputs start; by default as its input")


def mirror() -> Any:
    desc = "true for each subject of the other hemisphere, which is then taken as its mirror image"
    return InputMultiObject(traits.Bool, desc=desc)


def templates() -> Any:
    return traits.Dict(traits.Str, File(exists=True), usedefault=True, desc="the standard meshes")


def hemi(**metadata: Any) -> Any:
    return traits.Enum(*HEMIS, desc="the hemisphere", **metadata)


def atlas(desc: str, **metadata: Any) -> Any:
    """An input that takes an atlas file, or ``"fsaverage"``."""
    file = File(exists=True, resolve=True)
    return traits.Either(traits.Enum(FSAVERAGE), file, desc=desc, **metadata)


class Inputs(BaseInterfaceInputSpec):
    num_threads = traits.Int(
        THREADS, usedefault=True, nohash=True, desc="does not change the result"
    )

    def get_hashval(self, hash_method: str | None = None) -> tuple[Any, str]:
        """A hash of our version, the inputs, and their files' content.

        Nipype knows a file by its size and time alone, so it would redo work after a ``touch``,
        and miss a change that kept both.
        """
        described = [
            (name, value if self.trait(name).hash_files is False else _stamped(value))
            for name, value in sorted(self.get_traitsfree().items())
            if name != "num_threads"
        ]
        digest = hashlib.sha256(repr((__version__, described)).encode()).hexdigest()[:32]
        return [("inputs", digest)], digest


def is_path(text: str) -> bool:
    """True for what may name a file. Nipype makes every path absolute."""
    return len(text) < 4096 and Path(text).is_absolute()


def _stamped(value: Any) -> Any:
    if isinstance(value, dict):
        return [(key, _stamped(item)) for key, item in sorted(value.items())]
    if isinstance(value, list):
        return [_stamped(item) for item in value]
    if not (isinstance(value, str) and is_path(value) and Path(value).is_file()):
        return value
    if Path(value).with_name("_node.pklz").exists():  # only a node's rerun changes what it wrote
        status = Path(value).stat()
        return value, status.st_size, status.st_mtime_ns
    return value, file_hash(value)


class HemisphereInputs(Inputs):
    sphere = files("the spherical surface", mandatory=True)
    sulc = optional_files("sulcal depth; by default computed from white")
    curv = optional_files("curvature; by default computed from white")
    white = files("the white surface", mandatory=True)
    mirror = mirror()


class MaskedInputs(HemisphereInputs):
    mask = optional_files("the vertices to use: a .label file, or a map that is 0 elsewhere")
    exclude = optional_files("the vertices to leave out, such as a lesion's, given likewise")


class GuidedInputs(MaskedInputs):
    maps = named_files("by name, further per-vertex maps to register on")


class RegisteredInputs(MaskedInputs):
    sphere = files("the sphere, registered to the atlas", mandatory=True)
    hemi = hemi(mandatory=True)


class TableInputs(Inputs):
    rows = traits.List(traits.Dict, mandatory=True, desc="each subject's leading columns")


class FileOutputs(TraitedSpec):
    out_file = File(exists=True)


class FilesOutputs(TraitedSpec):
    out_files = OutputMultiObject(File(exists=True))


class RegisterOutputs(TraitedSpec):
    registered_sphere = OutputMultiObject(
        File(exists=True), desc="GIFTI: the subject's mesh, each vertex at its place on the target"
    )
    quality = OutputMultiObject(
        File(exists=True), desc="JSON: the method and its settings, fit, distortion, folds, verdict"
    )
    areal_strain = OutputMultiObject(File(exists=True), desc="GIFTI: log2 of the change of area")
    shape_strain = OutputMultiObject(File(exists=True), desc="GIFTI: log2 of the change of shape")


def by_field(subjects: Sequence[Mapping[str, Path]]) -> dict[str, Any]:
    """Each subject's files, as outputs that list them."""
    return {field: [own[field] for own in subjects] for field in subjects[0]}


class AtlasOutputs(TraitedSpec):
    atlas = File(exists=True, desc="the atlas file")


class TableOutputs(TraitedSpec):
    table = File(exists=True)
    out_files = OutputMultiObject(File(exists=True), desc="the table and its sidecar")


class Interface(SimpleInterface):
    """Subclasses implement ``_work``, which writes into a folder and returns the outputs."""

    _leading = "sphere"
    """The input that every subject has."""

    _family = ""
    """The method whose own kernels it runs."""

    def warm_up(self) -> None:
        """Load what each worker would otherwise load for itself. Our plugins call this."""
        load_kernels([self._family])
        if hemi := self._given("hemi"):
            fsaverage(hemi)

    @property
    def _count(self) -> int:
        return len(getattr(self.inputs, self._leading))

    def _work(self, folder: Path) -> dict[str, Any]:
        raise NotImplementedError

    def _run_interface(self, runtime: Any) -> Any:
        with (
            use_threads(self.inputs.num_threads),
            one_blas_thread(),
            record_warnings() as warnings,
        ):
            self._results.update(_as_text(self._work(Path(runtime.cwd))))
        # Nipype stores these with the result, where a later run finds them too.
        runtime.warnings = warnings
        return runtime

    def _given(self, name: str) -> Any:
        """An optional input, or None."""
        value = getattr(self.inputs, name, None)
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
        if names := self._given("names"):
            return self._for_each("names", names)
        stems: list[str] = []
        for path in map(Path, getattr(self.inputs, self._leading)):
            if path.parent.name == "surf":
                stem = path.parent.parent.name + (
                    f"_hemi-{h}" if (h := self._given("hemi")) else ""
                )
            else:
                stem = path.name.removesuffix(".gii").removesuffix(".surf").removesuffix("_sphere")
                stem = stem.removesuffix("_desc-reg").removesuffix("_white")
            stems.append(f"{stem}_{len(stems)}" if stem in stems else stem)
        return stems

    def _for_each(self, name: str, value: Any) -> list[Any]:
        values = list(value) if isinstance(value, list) else [value]
        if len(values) != self._count:
            raise InputError(
                f"{type(self).__name__} needs one of each for a subject, "
                f"but {self._leading} has {self._count}, {name} has {len(values)}."
            )
        return values

    def _column(self, name: str) -> list[Any]:
        """An optional input's file for each subject, or an empty string."""
        return self._for_each(name, self._given(name) or [""] * self._count)

    def _named(self, name: str) -> dict[str, list[Any]]:
        """A dictionary input's files, for each name and subject."""
        return {key: self._for_each(key, v) for key, v in (self._given(name) or {}).items()}

    def _readers(self) -> list[Callable[[], Hemisphere]]:
        """For each subject, a function that reads it."""
        maps = self._named("maps")
        columns = {name: self._column(name) for name in (*PARTS, "mask", "exclude")}

        def read(i: int) -> Hemisphere:
            own = {name: column[i] for name, column in columns.items()}
            subject = read_hemisphere(maps={name: p[i] for name, p in maps.items()}, **own)
            return subject.mirrored() if self._column("mirror")[i] else subject

        return [partial(read, i) for i in range(self._count)]

    def _in_own_frame(self, i: int, vertices: Array, faces: Array) -> tuple[Array, Array, Any]:
        """A result's vertices, triangles and side, as the subject's own files have them."""
        hemi = self._given("hemi")
        if not self._column("mirror")[i]:
            return vertices, faces, hemi
        return vertices * MIRROR, faces[:, ::-1], hemi and other_hemi(hemi)

    def _hemispheres(self) -> Iterator[Hemisphere]:
        """The subjects, read one at a time."""
        return (read() for read in self._readers())


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return str(value) if isinstance(value, Path) else value
