"""Publishing: copying nodes' results from the work folder to their names in the output folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..interfaces.outputs import Publish
from .builder import Port, WorkflowBuilder


def publish(
    builder: WorkflowBuilder,
    name: str,
    files: Port,
    destinations: Sequence[Path],
    sidecar: Mapping[str, Any] | None = None,
) -> None:
    """Add the node ``publish_{name}``, which copies each file to the destination at its position.

    The fields of `sidecar` are written beside each GIFTI or CIFTI file, and are added to each
    JSON file.
    """
    copy_files = Publish(
        destinations=[str(path) for path in destinations], sidecar=dict(sidecar or {})
    )
    builder.add_light(f"publish_{name}", copy_files, in_files=files)


def publish_tables(
    builder: WorkflowBuilder, name: str, files: Port, table_paths: Sequence[Path]
) -> None:
    """Publish tables, where `files` lists each table followed by its JSON sidecar."""
    destinations = []
    for path in table_paths:
        destinations.append(path)
        destinations.append(path.with_suffix(".json"))
    publish(builder, name, files, destinations)
