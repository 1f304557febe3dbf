"""Copy results from where they were made into the output folder, each whole or not at all."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..io.atomic import copy
from ..io.endings import PathLike
from ..io.formats.tables import read_json, write_json

_SUFFIXES_WITH_SIDECAR = (".gii", ".nii")


def publish_files(
    copies: Iterable[tuple[PathLike, PathLike]], sidecar_fields: Mapping[str, Any] | None = None
) -> list[Path]:
    """Copy each pair's source to its destination, and return the destinations.

    ``sidecar_fields`` are written to a JSON sidecar beside each GIFTI or CIFTI file. They are also
    added to each JSON file that is copied, whose own fields take precedence.
    """
    return [
        _publish_file(Path(source), Path(destination), sidecar_fields)
        for source, destination in copies
    ]


def _publish_file(
    source: Path, destination: Path, sidecar_fields: Mapping[str, Any] | None
) -> Path:
    """Copy one file as `publish_files` describes."""
    if sidecar_fields and destination.suffix == ".json":
        return write_json(destination, {**sidecar_fields, **read_json(source)})

    published_file = copy(source, destination)
    if sidecar_fields and destination.suffix in _SUFFIXES_WITH_SIDECAR:
        # The sidecar's name drops the whole ending, such as ".shape.gii".
        stem = destination.name.split(".")[0]
        write_json(destination.with_name(f"{stem}.json"), sidecar_fields)
    return published_file
