"""Copy a result from where it was made into the output folder, whole or not at all."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...io.atomic import copy
from ...io.formats.tables import read_json, write_json
from ...io.stored.derivatives import sidecar_path

_ENDINGS_WITH_SIDECAR = (".gii", ".nii", ".nii.gz")
_NAMES_TABLE_ENDING = "_dseg.tsv"


def copy_with_sidecar(source: Path, destination: Path, fields: Mapping[str, Any]) -> None:
    """Copy a file, and write its sidecar.

    A GIFTI, CIFTI or NIfTI file gets a sidecar of these `fields`, and a table brings its own. A
    JSON file gets them added, but its own take precedence. A table of regions' names shares the
    sidecar of its labels.
    """
    if destination.suffix == ".json":
        write_json(destination, {**fields, **read_json(source)})
        return

    copy(source, destination)
    if destination.suffix == ".tsv" and not destination.name.endswith(_NAMES_TABLE_ENDING):
        copy(source.with_suffix(".json"), sidecar_path(destination))
    elif fields and destination.name.endswith(_ENDINGS_WITH_SIDECAR):
        write_json(sidecar_path(destination), fields)
