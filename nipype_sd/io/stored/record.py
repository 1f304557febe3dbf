"""The record of an output folder: which files each run wrote, and what it made them from.

The record is kept in *parts*, under ``logs``. Each *domain* of each scan, which is a hemisphere or
the volume, has a part of its own, so that array jobs never write the same file. So has each domain
of the group. A part lists the runs whose outputs are still there, the latest last.

An output is *stale* if what it was made from has since been replaced, and otherwise *current*.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...defaults import HEMIS, VOLUME
from ..formats.tables import read_json, write_json
from ..hashes import file_hash
from ..problems import as_input_error
from .derivatives import log_path
from .outputs import Output, OutputKey, Role

GROUP = "group"
"""The owner of the cohort's and the atlas's files. A scan's name always starts with ``sub-``."""

REGISTRATION_SETTINGS = ("Method", "Settings", "GivenRegistration", "Masks")
"""Those of a run's settings that shape a subject's registration."""

EARLIER_ATLAS = "it was made with an earlier atlas"
"""The commonest reason for which an output is stale."""

_PART_ENDING = "outputs.json"
_UNFINISHED = "a run that was replacing it did not finish"


class InputFile(NamedTuple):
    """A file that a run read.

    Attributes
    ----------
    path : str
        The absolute path. For a file inside the output folder it is relative to that, so that the
        folder can be moved.
    sha256 : str
        The hash of its content.
    size_and_time : list of int or None
        Its size in bytes, and its time in nanoseconds. While those stay the same, the file need not
        be hashed again.
    """

    path: str
    sha256: str
    size_and_time: list[int] | None = None

    @classmethod
    def from_path(cls, path: Path, output_dir: Path) -> "InputFile":
        """Describe a file as it is now."""
        path = path.absolute()
        if path.is_relative_to(output_dir):
            return cls(path.relative_to(output_dir).as_posix(), file_hash(path))
        status = path.stat()
        return cls(str(path), file_hash(path), [status.st_size, status.st_mtime_ns])


NO_FILE = InputFile(path="", sha256="")
"""An optional input that a run looked for, and did not find."""


@dataclass(frozen=True)
class Run:
    """What one run wrote for one domain of one scan, or of the group.

    Attributes
    ----------
    atlas_name : str
        The name of the atlas that it registered to, such as ``"study"``.
    atlas : str or None
        The fingerprint of that atlas, or None if it is not known.
    registration : mapping or None
        The options that shaped the registration, or None if they are not known.
    inputs : mapping of str to InputFile
        The files that it read, by names such as ``"white"`` and ``"measure thickness"``.
    outputs : sequence of Output
        The files that it wrote, but for those that a later run has written again.
    registered_from : sequence of str
        The names of the inputs that the subject's registration read.
    is_inferred : bool
        True if all this was inferred from a folder of version 1, which kept no record.
    """

    atlas_name: str
    atlas: str | None
    registration: Mapping[str, Any] | None
    inputs: Mapping[str, InputFile]
    outputs: Sequence[Output]
    registered_from: Sequence[str] = ()
    is_inferred: bool = False

    def fingerprint(self, output: Output) -> str:
        """Return a hash of all that one of the run's outputs was made from."""
        if self.is_inferred:
            return ""
        input_hashes = {name: self.inputs[name].sha256 for name in output.inputs}
        return _hash_json([self.atlas, self.registration, input_hashes, output.kind])


class Part(NamedTuple):
    """One part of a record: its runs with the latest last, and when it was written.

    That time is in nanoseconds since the epoch. Unlike the file's own, it survives a copy.
    """

    runs: list[Run]
    time: int


def fingerprint_members(fingerprint_by_scan: Mapping[str, str]) -> str:
    """Return one hash of who the scans are, and of what each one's output was made from."""
    return _hash_json(fingerprint_by_scan)


def _hash_json(content: object) -> str:
    """Return the SHA-256 of anything that JSON can hold, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


# Adding a run to a part


def add_run(earlier_runs: Iterable[Run], new_run: Run) -> list[Run]:
    """Return a part's runs after a new one, which replaces some outputs and outdates others."""
    new_paths = {output.path for output in new_run.outputs}
    new_keys = {output.key for output in new_run.outputs if output.key.role != Role.OTHER}

    runs = []
    for run in earlier_runs:
        remaining_outputs = []
        for output in run.outputs:
            if output.path in new_paths or output.key in new_keys:
                continue
            reason = _explain_outdating(output, run, new_run)
            remaining_outputs.append(output.marked_stale(reason) if reason else output)
        if remaining_outputs:
            runs.append(replace(run, outputs=remaining_outputs))
    return [*runs, new_run]


def mark_unfinished(runs: Iterable[Run], paths: set[str]) -> list[Run]:
    """Return a part's runs with the outputs at these paths stale, as they are being replaced."""
    marked_runs = []
    for run in runs:
        outputs = []
        for output in run.outputs:
            outputs.append(output.marked_stale(_UNFINISHED) if output.path in paths else output)
        marked_runs.append(replace(run, outputs=outputs))
    return marked_runs


def _explain_outdating(output: Output, run: Run, new_run: Run) -> str | None:
    """Return why a new run makes an earlier run's output stale, or None if it does not."""
    new_inputs = new_run.inputs
    if run.is_inferred:  # It knows its inputs only by their files' names.
        new_inputs = {Path(file.path).name: file for file in new_inputs.values()}
    for name in output.inputs:
        if name in new_inputs and new_inputs[name].sha256 != run.inputs[name].sha256:
            return f"a later run had another {name}"

    if run.atlas_name != new_run.atlas_name:
        return None
    if run.atlas is not None and run.atlas != new_run.atlas:
        return EARLIER_ATLAS

    if output.is_of_atlas:
        return None
    if run.registration not in (None, new_run.registration):
        return "a later run registered with other options"
    changed_names = set(run.registered_from) ^ set(new_run.registered_from)
    if changed_names and not run.is_inferred:
        return f"only one of its runs registered with an input {min(changed_names)}"
    return None


# Reading and writing parts


def part_path(folder: Path, owner: str, domain: str) -> Path:
    """Return the path of a part. `owner` is a scan's name, or `GROUP`."""
    return log_path(folder, owner, domain, _PART_ENDING)


def find_parts(folder: Path) -> dict[tuple[str, str], Path]:
    """Return the path of every part that a folder has, by its owner and its domain."""
    parts = {}
    for path in folder.glob(f"logs/*/[!.]*_{_PART_ENDING}"):
        owner, _, hemi = path.name.removesuffix(f"_{_PART_ENDING}").partition("_hemi-")
        if not hemi or hemi in HEMIS:
            parts[owner, hemi or VOLUME] = path
    return parts


def list_recorded_inputs(folder: Path) -> list[Path]:
    """Return the path of every input that a folder's record names, sorted."""
    paths: set[Path] = set()
    for part in find_parts(folder).values():
        for run in read_part(part).runs:
            paths.update(folder / file.path for file in run.inputs.values() if file.path)
    return sorted(paths)


def mark_changed(folder: Path) -> None:
    """Let readers that are open know that a run has written parts of the record."""
    with suppress(OSError):  # In a shared folder, another user may own it.
        os.utime(folder / "logs")


def read_time_of_change(folder: Path) -> int | None:
    """Return a time that `mark_changed` changes, or None if the folder has no record."""
    try:
        return (folder / "logs").stat().st_mtime_ns
    except OSError:
        return None


def read_part(path: Path) -> Part:
    """Read one part of a record."""
    with as_input_error(path, "Remove it, and run nipype-sd again."):
        try:
            content = read_json(path)
            return Part([_parse_run(run) for run in content["Runs"]], int(content["Time"]))
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError("it is not a record of outputs") from error


def write_part(path: Path, runs: Iterable[Run]) -> None:
    """Write a part whole or not at all."""
    write_json(path, {"Time": time.time_ns(), "Runs": [_format_run(run) for run in runs]})


def _format_run(run: Run) -> dict[str, Any]:
    """Return a run as JSON holds it."""
    return {
        "AtlasName": run.atlas_name,
        "Atlas": run.atlas,
        "Registration": run.registration,
        "RegisteredFrom": run.registered_from,
        "Inferred": run.is_inferred,
        "Inputs": {name: file._asdict() for name, file in run.inputs.items()},
        "Outputs": [_format_output(output) for output in run.outputs],
    }


def _parse_run(content: Mapping[str, Any]) -> Run:
    """Return the run that `_format_run` gave this content for."""
    return Run(
        atlas_name=content["AtlasName"],
        atlas=content["Atlas"],
        registration=content["Registration"],
        inputs={name: InputFile(**file) for name, file in content["Inputs"].items()},
        outputs=[_parse_output(output) for output in content["Outputs"]],
        registered_from=tuple(content["RegisteredFrom"]),
        is_inferred=content["Inferred"],
    )


def _format_output(output: Output) -> dict[str, Any]:
    """Return an output as JSON holds it, without the fields that are empty."""
    key_fields = output.key._asdict()
    domain = key_fields.pop("domain")
    fields = {
        "path": output.path,
        "role": key_fields.pop("role"),
        "hemi": None if domain == VOLUME else domain,
        **key_fields,
        "inputs": output.inputs,
        "kind": output.kind,
        "members": output.members,
        "stale": output.stale,
        "unverified": output.is_unverified,
    }
    return {name: value for name, value in fields.items() if value}


def _parse_output(content: Mapping[str, Any]) -> Output:
    """Return the output that `_format_output` gave this content for."""
    key_fields = {name: content[name] for name in OutputKey._fields if name in content}
    key_fields["role"] = Role(content["role"])
    key_fields["domain"] = content.get("hemi", VOLUME)
    return Output(
        path=content["path"],
        key=OutputKey(**key_fields),
        inputs=tuple(content.get("inputs", ())),
        kind=content.get("kind"),
        members=content.get("members"),
        stale=content.get("stale"),
        is_unverified=content.get("unverified", False),
    )
