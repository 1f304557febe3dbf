"""The base classes of our Interfaces and of their inputs.

Most Interfaces take a *batch* of subjects, as list inputs that each have one item for every
subject. An empty string in such a list stands for a subject that has no such file.
"""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, isdefined, traits

from .. import __version__
from ..defaults import THREADS
from ..errors import InputError
from ..geometry.jit import load_kernels, one_blas_thread, use_threads
from ..io.fsaverage import fsaverage
from ..io.hashes import file_hash
from ..messages import record_warnings
from ..operations.batch.files import HemisphereFiles, make_output_stems
from ..operations.tables import TableFiles

_HASH_LENGTH = 32  # hexadecimal digits
_LONGEST_PATH = 4096  # characters
# Nipype leaves this file in the folder of every node that it runs.
_NODE_MARKER = "_node.pklz"


class Inputs(BaseInterfaceInputSpec):
    """The inputs that every Interface has, and the hash by which Nipype knows a cached result."""

    num_threads = traits.Int(
        THREADS,
        usedefault=True,
        nohash=True,
        desc=f"Number of threads to use (default: {THREADS}). It does not change the result.",
    )

    def get_hashval(self, hash_method: str | None = None) -> tuple[Any, str]:
        """Return a hash of our version, the inputs, and the content of every file that is read.

        Nipype knows a file by its size and time alone, so it would redo work after a ``touch``,
        and miss a change that kept both. ``hash_method`` is therefore ignored.
        """
        described_inputs = []
        for name, value in sorted(self.get_traitsfree().items()):
            if name == "num_threads":
                continue
            if self.trait(name).hash_files is False:
                described_inputs.append((name, value))
            else:
                described_inputs.append((name, _add_file_identities(value)))

        found_files = [str(path.absolute()) for path in self.list_found_files() if path.is_file()]
        if found_files:
            described_inputs.append(("found files", _add_file_identities(found_files)))
        return make_hashval((__version__, described_inputs))

    def list_found_files(self) -> list[Path]:
        """Return the files that the Interface finds by itself, and that its result depends on.

        A node runs again when one of them changes, appears or goes, so they need not exist. This
        may be called before the mandatory inputs are set.
        """
        return []

    def list_values(self, *names: str) -> list[Any]:
        """Return the values of those of these inputs that are set, as one flat list.

        While a MapNode takes its hash, an input that takes one value has a list of them.
        """
        values = []
        for name in names:
            value = getattr(self, name)
            if isinstance(value, list):
                values.extend(value)
            elif isdefined(value):
                values.append(value)
        return values


def make_hashval(description: object) -> tuple[Any, str]:
    """Hash an object's ``repr``, and return that as Nipype's ``get_hashval`` does.

    That is a pair: what Nipype writes into the node's hash file, and the hash itself.
    """
    digest = hashlib.sha256(repr(description).encode()).hexdigest()[:_HASH_LENGTH]
    return [("inputs", digest)], digest


def could_be_path(text: str) -> bool:
    """Tell whether a trait's text may name a file. Nipype makes every path absolute."""
    return len(text) < _LONGEST_PATH and Path(text).is_absolute()


def _add_file_identities(value: Any) -> Any:
    """Return an input's value, with each file's path joined by what identifies its content."""
    if isinstance(value, dict):
        return [(key, _add_file_identities(item)) for key, item in sorted(value.items())]
    if isinstance(value, list):
        return [_add_file_identities(item) for item in value]

    is_file = isinstance(value, str) and could_be_path(value) and Path(value).is_file()
    if not is_file:
        return value

    # Only a rerun of a node changes what that node wrote, so the size and time are enough.
    if Path(value).with_name(_NODE_MARKER).exists():
        status = Path(value).stat()
        return value, status.st_size, status.st_mtime_ns
    return value, file_hash(value)


class Interface(SimpleInterface):
    """The base of our Interfaces. A subclass gives its specs and implements `_run_operation`."""

    _subject_input = "sphere"
    """The name of a list input that every subject has, and that therefore counts the subjects."""

    _kernel_family = ""
    """The method whose own kernels this Interface runs, by its name in `load_kernels`."""

    def warm_up(self) -> None:
        """Load what each worker would otherwise load for itself. Our plugins call this."""
        load_kernels([self._kernel_family])
        hemi = self._get_optional("hemi")
        if hemi:
            fsaverage(hemi)  # The result is cached.

    def _run_operation(self, folder: Path) -> Mapping[str, Any]:
        """Do the work, writing into the node's folder, and return the outputs by name.

        An output that is None or an empty list stays undefined.
        """
        raise NotImplementedError

    def _run_interface(self, runtime: Any) -> Any:
        """Run the operation on the threads that were asked for, and keep outputs and warnings."""
        with (
            use_threads(self.inputs.num_threads),
            one_blas_thread(),
            record_warnings() as warnings,
        ):
            outputs = self._run_operation(Path(runtime.cwd))

        for name, value in outputs.items():
            if value is not None:
                self._results[name] = _convert_paths_to_text(value)
        # Nipype stores these with the result, where a later run finds them too.
        runtime.warnings = warnings
        return runtime

    def _get_optional(self, name: str) -> Any:
        """Return an input, or None if it is not set or this Interface has no such input."""
        value = getattr(self.inputs, name, None)
        return value if isdefined(value) else None

    def _get_list(self, name: str) -> list[Any]:
        """Return a list input, or an empty list if it is not set."""
        return self._get_optional(name) or []

    def _zip_inputs(self, *names: str) -> list[tuple[Any, ...]]:
        """Return a tuple of these list inputs' items for each subject. Refuse uneven lists."""
        lists = {name: self._get_list(name) for name in names}
        lengths = {len(items) for items in lists.values()}
        if len(lengths) > 1:
            counts = ", ".join(f"{name} has {len(items)}" for name, items in lists.items())
            raise self._make_uneven_lists_error(counts)
        return list(zip(*lists.values(), strict=True))

    @property
    def _n_subjects(self) -> int:
        """The number of subjects in the batch."""
        return len(getattr(self.inputs, self._subject_input))

    def _as_subject_list(self, name: str, value: Any) -> list[Any]:
        """Return a single item or a list as a list, which must have one item for each subject."""
        items = list(value) if isinstance(value, list) else [value]
        if len(items) != self._n_subjects:
            counts = f"{self._subject_input} has {self._n_subjects}, {name} has {len(items)}"
            raise self._make_uneven_lists_error(counts)
        return items

    def _make_uneven_lists_error(self, counts: str) -> InputError:
        """Return the error for list inputs of different lengths, which ``counts`` spells out."""
        return InputError(f"{type(self).__name__} needs one of each for a subject, but {counts}.")

    def _get_per_subject(self, name: str, default: Any = "") -> list[Any]:
        """Return an input's item for each subject, or ``default`` for each if it is not set."""
        items = self._get_optional(name)
        if not items:
            return [default] * self._n_subjects
        return self._as_subject_list(name, items)

    def _get_lists_by_name(self, name: str) -> dict[str, list[str]]:
        """Return a dictionary input, in which each name has a file for every subject."""
        files_by_name = self._get_optional(name) or {}
        return {key: self._as_subject_list(key, files) for key, files in files_by_name.items()}

    def _get_dict_per_subject(self, name: str) -> list[dict[str, str]]:
        """Return a dictionary input as one dictionary of files by name for each subject."""
        lists_by_name = self._get_lists_by_name(name)
        dictionaries = []
        for i in range(self._n_subjects):
            dictionaries.append({key: files[i] for key, files in lists_by_name.items()})
        return dictionaries

    def _list_subjects(self) -> list[HemisphereFiles]:
        """Return each subject's files, from whichever of the usual inputs this Interface has."""
        maps = self._get_dict_per_subject("maps")
        measures = self._get_dict_per_subject("measures")
        sphere = self._get_per_subject("sphere")
        sulc = self._get_per_subject("sulc")
        curv = self._get_per_subject("curv")
        white = self._get_per_subject("white")
        mask = self._get_per_subject("mask")
        exclude = self._get_per_subject("exclude")
        modes = self._get_per_subject("modes")
        mirror = self._get_per_subject("mirror", default=False)

        subjects = []
        for i in range(self._n_subjects):
            subject = HemisphereFiles(
                white=white[i],
                sphere=sphere[i] or None,
                sulc=sulc[i] or None,
                curv=curv[i] or None,
                maps=maps[i],
                measures=measures[i],
                mask=mask[i] or None,
                exclude=exclude[i] or None,
                modes=modes[i] or None,
                mirror=mirror[i],
            )
            subjects.append(subject)
        return subjects

    def _get_fixed_subject(self) -> HemisphereFiles:
        """Return a target subject's files, from whichever ``fixed_*`` inputs this Interface has."""
        return HemisphereFiles(
            white=self.inputs.fixed_white,
            sphere=self._get_optional("fixed_sphere"),
            sulc=self._get_optional("fixed_sulc"),
            curv=self._get_optional("fixed_curv"),
            maps=self._get_optional("fixed_maps") or {},
            mask=self._get_optional("fixed_mask"),
            exclude=self._get_optional("fixed_exclude"),
        )

    def _list_output_stems(self) -> list[str]:
        """Return how each subject's outputs start: as ``names`` says, or else as its input does."""
        if self._get_optional("names"):
            return self._get_per_subject("names")
        surface_files = getattr(self.inputs, self._subject_input)
        return make_output_stems(surface_files, self._get_optional("hemi"))


def group_by_output(subjects: Sequence[Mapping[str, Path]]) -> dict[str, list[Path]]:
    """Turn each subject's dictionary of files into outputs, each with a file for every subject."""
    outputs = {}
    for name in subjects[0]:
        outputs[name] = [files[name] for files in subjects]
    return outputs


def make_table_outputs(files: TableFiles) -> dict[str, Any]:
    """Return the outputs of an Interface that writes one table."""
    return {"table": files.table, "out_files": [files.table, files.sidecar]}


def _convert_paths_to_text(value: Any) -> Any:
    """Return an output with each Path in it, at any depth, as a string."""
    if isinstance(value, dict):
        return {key: _convert_paths_to_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_convert_paths_to_text(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value
