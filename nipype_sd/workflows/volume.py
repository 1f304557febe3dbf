"""Registering a cohort's volumes and bundles to a target, and evaluating that."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from ..defaults import THREADS, TensorAxes
from ..errors import InputError
from ..interfaces.outputs import CopyFolder
from ..interfaces.volume import ErrorsTable, GeometricDemons
from ..registration.volume import VolumeDemons
from .builder import WorkflowBuilder

_DEFAULT_METHOD = VolumeDemons()
_NODE_GB = 2.2


@dataclass(frozen=True, kw_only=True)
class VolumeSubject:
    """One subject's files, each of which may be left out. ``exclude`` is a lesion's mask.

    Unless the target has ``tensor_axes`` of its own, each subject's hold for it too.
    """

    image: Path | None = None
    bundles: Sequence[Path] = ()
    labels: Path | None = None
    mask: Path | None = None
    exclude: Path | None = None
    tensor_axes: TensorAxes | None = None


def init_volume_wf(
    *,
    subjects: Mapping[str, VolumeSubject],
    target: VolumeSubject,
    output_dir: Path,
    method: VolumeDemons = _DEFAULT_METHOD,
    tensors: bool = False,
    omp_nthreads: int = THREADS,
    name: str = "volume_wf",
) -> Workflow:
    """Register each subject to the target, and tabulate image error, fibre error and Dice.

    Each subject's results go to a folder of its name in ``output_dir``, beside ``errors.tsv``.

    Outputs
    -------
    table
        The errors of all subjects.
    """
    if not subjects or any(Path(key).name != key or key in ("", "..") for key in subjects):
        raise InputError("Give one or more subjects, each by a name that can name a folder.")
    graph, nodes = WorkflowBuilder(name, omp_nthreads, _NODE_GB), []
    for i, (key, subject) in enumerate(subjects.items()):
        files: dict[str, Any] = {
            "moving": subject.image,
            "fixed": target.image,
            "moving_bundles": list(subject.bundles),
            "fixed_bundles": list(target.bundles),
            "labels": subject.labels,
            "fixed_labels": subject.labels and target.labels,
            "moving_mask": subject.mask,
            "fixed_mask": target.mask,
            "exclude": subject.exclude,
            "fixed_exclude": target.exclude,
            "tensor_axes": subject.tensor_axes,
            "fixed_tensor_axes": target.tensor_axes,
        }
        given = {field: value for field, value in files.items() if value}
        step = GeometricDemons(tensors=tensors, **given, **asdict(method))
        nodes.append(graph.add(f"register_{i}", step))
        publish = CopyFolder(destination=str(Path(output_dir, key).absolute()))
        graph.add(f"publish_{i}", publish, light=True, beside=(nodes[-1], "record"))
    rows = [{"participant_id": key} for key in subjects]
    errors = graph.gather_field("all", nodes, "errors")
    table = graph.add("table", ErrorsTable(rows=rows), light=True, errors=errors)
    publish = CopyFolder(destination=str(Path(output_dir).absolute()))
    graph.add("publish_table", publish, light=True, beside=(table, "table"))
    return graph.finish(table=(table, "table"))
