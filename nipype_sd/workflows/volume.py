"""Registering a cohort's images and fibre bundles to one target, and tabulating the errors."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from nipype.pipeline.engine import Workflow

from ..defaults import THREADS, TensorAxes
from ..errors import InputError
from ..interfaces.outputs import CopyFolder
from ..interfaces.volume import ErrorsTable, GeometricDemons
from ..registration.volume import VolumeDemons
from .builder import NodeInputs, Port, WorkflowBuilder

_DEFAULT_METHOD = VolumeDemons()
_REGISTRATION_GB = 2.2  # the memory that is reserved for one subject's registration


@dataclass(frozen=True, kw_only=True)
class VolumeSubject:
    """The files of one subject, or of the target, for `init_volume_wf`.

    Each may be left out, but a registration needs images, bundles, or both.

    Attributes
    ----------
    image : Path, optional
        A 3D NIfTI or MGZ image, or an image of diffusion tensors.
    bundles : sequence of Path, default ()
        Files of streamlines, surfaces or points. A subject's file is paired with the target's
        of the same name.
    labels : Path, optional
        An image of labels. A subject's are carried across, and the target's only score them.
    mask : Path, optional
        A mask of the brain in `image`.
    exclude : Path, optional
        A mask of a lesion in `image`, which then guides nothing.
    tensor_axes : {"voxel", "fsl", "scanner"}, optional
        The axes that the tensors are along. By default they are guessed from the order of the
        tensors' values. Unless the target has its own, each subject's hold for the target too.

    Examples
    --------
    >>> from pathlib import Path
    >>> subject = VolumeSubject(image=Path("t1.nii.gz"), exclude=Path("lesion.nii.gz"))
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
    """Build a workflow that registers each subject's image and bundles to a target.

    It also tabulates each subject's image error, fibre error and Dice.

    Parameters
    ----------
    subjects : mapping of str to VolumeSubject
        Each subject's files, by the subject's name. The files must exist already.
    target : VolumeSubject
        The files to register every subject to.
    output_dir : Path
        The folder for the results. It gets a folder named after each subject, and ``errors.tsv``.
    method : VolumeDemons, default ``VolumeDemons()``
        The settings of Geometric Demons.
    tensors : bool, default False
        Whether the images hold diffusion tensors.
    omp_nthreads : int, default 1
        The number of threads for each node. It does not change the results.
    name : str, default "volume_wf"
        The name of the workflow.

    Returns
    -------
    workflow : nipype.pipeline.engine.Workflow
        The workflow. It has no ``inputnode``, and its ``outputnode`` has the port below.

    Raises
    ------
    InputError
        If there are no subjects, or a subject's name cannot be the name of a folder.

    Outputs
    -------
    table
        The errors of all subjects (TSV).

    Examples
    --------
    >>> from pathlib import Path
    >>> subjects = {"sub-01": VolumeSubject(image=Path("sub-01/t1.nii.gz"))}
    >>> target = VolumeSubject(image=Path("template.nii.gz"))
    >>> workflow = init_volume_wf(
    ...     subjects=subjects, target=target, output_dir=Path("out")
    ... )  # doctest: +SKIP
    >>> executed_graph = workflow.run()  # doctest: +SKIP
    """
    if not subjects or not all(_is_folder_name(subject_name) for subject_name in subjects):
        raise InputError("Give one or more subjects, each by a name that can name a folder.")
    builder = WorkflowBuilder(name, omp_nthreads, _REGISTRATION_GB)

    registration_nodes = []
    for number, (subject_name, subject) in enumerate(subjects.items()):
        register = GeometricDemons(tensors=tensors, **asdict(method))
        node = builder.add(f"register_{number}", register, **_file_inputs(subject, target))
        registration_nodes.append(node)

        copy_results = CopyFolder(destination=str(Path(output_dir, subject_name).absolute()))
        builder.add_light(f"publish_{number}", copy_results, beside=Port(node, "record"))

    rows = [{"participant_id": subject_name} for subject_name in subjects]
    errors = builder.gather_field("all", registration_nodes, "errors")
    table_node = builder.add_light("table", ErrorsTable(rows=rows), errors=errors)
    table = Port(table_node, "table")

    copy_table = CopyFolder(destination=str(Path(output_dir).absolute()))
    builder.add_light("publish_table", copy_table, beside=table)
    builder.add_outputnode({"table": table})
    return builder.workflow


def _is_folder_name(name: str) -> bool:
    """Return whether a name is that of a folder directly inside another."""
    return Path(name).name == name and name not in ("", "..")


def _file_inputs(subject: VolumeSubject, target: VolumeSubject) -> NodeInputs:
    """Return the inputs of `GeometricDemons` for those files that the two have."""
    inputs = {
        "moving": subject.image,
        "fixed": target.image,
        "moving_bundles": list(subject.bundles),
        "fixed_bundles": list(target.bundles),
        "labels": subject.labels,
        "fixed_labels": target.labels if subject.labels else None,  # They only score the subject's.
        "moving_mask": subject.mask,
        "fixed_mask": target.mask,
        "exclude": subject.exclude,
        "fixed_exclude": target.exclude,
        "tensor_axes": subject.tensor_axes,
        "fixed_tensor_axes": target.tensor_axes,
    }
    return {field: value for field, value in inputs.items() if value}
