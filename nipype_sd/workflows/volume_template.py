"""A workflow that builds a template from connected images, and fuses labels through it."""

from collections.abc import Sequence

from nipype.pipeline.engine import Workflow

from ..defaults import THREADS
from ..errors import InputError
from ..interfaces.cohort import BRAIN_FIELDS, LABEL_FIELDS, ListVolumeFiles
from ..interfaces.volume_template import ExportVolumeTemplate
from ..registration.volume import VolumeDemons
from .builder import Port, WorkflowBuilder
from .cohort import participant_labels
from .fusion import add_fusion, add_fusion_training
from .plan import VOLUME_BATCH_SIZE
from .volume_cohort import VolumeCohort
from .volume_coregistration import add_volume_coregistration

_DEFAULT_METHOD = VolumeDemons()
_NODE_GB = 2.0  # for brains of 1 mm
_COREGISTRATION_OUTPUTS = (
    "template",
    "rounds_table",
    "field",
    "inverse_field",
    "warped",
    "log_jacobian",
    "quality",
)


def init_volume_template_wf(
    *,
    count: int,
    n_labelled: int = 0,
    people: Sequence[str] | None = None,
    rounds: int | None = None,
    method: VolumeDemons = _DEFAULT_METHOD,
    omp_nthreads: int = THREADS,
    name: str = "volume_template_wf",
) -> Workflow:
    """Build a workflow that makes a template of brains, registers them to it, and may label them.

    ::

        images --> template --> register --> fuse labels <-- the first subjects' labels

    Connect lists of files to ``inputnode``, or set them there. The registrations never see labels.

    Parameters
    ----------
    count : int
        The number of subjects whose files are connected to ``inputnode``.
    n_labelled : int, default 0
        How many of them have labels of their own. They come first in the lists, and their labels
        are fused onto the others.
    people : sequence of str, optional
        The person that each subject is a scan of. By default each subject is another person.
    rounds : int, optional
        How often all subjects are registered and averaged: 0 or more. The default is 4.
    method : VolumeDemons, default ``VolumeDemons()``
        Geometric Demons, of whose settings ``metric`` and ``smoothness`` apply.
    omp_nthreads : int, default 1
        The number of threads for each node. It does not change the results.
    name : str, default "volume_template_wf"
        The name of the workflow.

    Returns
    -------
    workflow : nipype.pipeline.engine.Workflow
        The workflow, whose ``inputnode`` and ``outputnode`` have the ports below.

    Raises
    ------
    InputError
        If `count`, `n_labelled` or `rounds` is out of range, or `people` does not have `count`
        names.

    Inputs
    ------
    image
        Each subject's image, as NIfTI or MGZ. Without a ``mask`` it must have no skull.
    mask
        Each subject's brain mask, or "" if it needs none. Optional.
    exclude
        For each subject, a mask of what must guide nothing, such as a lesion, or "". Optional.
    labels
        Each labelled subject's own labels. This and the next exist only with `n_labelled`.
    label_names
        A table of the regions' names, such as a BIDS ``dseg.tsv``: one for all labelled subjects,
        or one for each. Optional: by default a region is named by its number.

    Outputs
    -------
    template
        The template's own file, for ``RegisterToTemplate`` and ``--atlas``.
    template_files
        The files of a ``tpl-studyvol`` folder, among them the mean, variance and brain mask.
    rounds_table
        How much each round changed the template (TSV, with a JSON sidecar beside it).
    field
        Each subject's displacement field on the template's grid, which brings its images there.
    inverse_field
        Each subject's field on its own grid, which brings the template's images there.
    warped
        Each subject's brain on the template's grid.
    log_jacobian
        Each subject's log of its local volume over the template's, on the template's grid.
    quality
        Each registration's settings, figures and verdict (JSON).
    classifier
        The file that labels further subjects, with ``FuseLabels``. This and the next two exist
        only with `n_labelled`.
    commonest_labels
        The labelled subjects' commonest label at each voxel of the template.
    label_names
        The regions' numbers, names and colours (TSV).
    labels
        The fused labels of each subject that has none, on its own grid. It exists only if some
        subjects have labels and some have none.

    See Also
    --------
    nipype_sd.study.run_study : With ``method="geometric"``, it also cross-validates and reports.

    Examples
    --------
    Label the last of three brains from the other two:

    >>> from pathlib import Path
    >>> cohort = Path("bids_examples/volumes").absolute()
    >>> stems = [cohort / f"sub-0{i}/anat/sub-0{i}" for i in (1, 2, 7)]
    >>> workflow = init_volume_template_wf(count=3, n_labelled=2)
    >>> inputs = workflow.inputs.inputnode
    >>> inputs.image = [f"{stem}_desc-brain_T1w.nii.gz" for stem in stems]
    >>> inputs.labels = [f"{stem}_seg-regions_dseg.nii.gz" for stem in stems[:2]]
    >>> workflow.base_dir = "work"
    >>> executed_graph = workflow.run()  # doctest: +SKIP
    """
    builder = WorkflowBuilder(name, omp_nthreads, _NODE_GB, VOLUME_BATCH_SIZE)
    cohort = _add_inputs(builder, count, n_labelled, people)

    ports = add_volume_coregistration(builder, cohort, rounds, method)
    template = ports["template"]
    export = builder.add("export", ExportVolumeTemplate(), template=template)
    outputs = {field: ports[field] for field in _COREGISTRATION_OUTPUTS}
    outputs["template_files"] = Port(export, "out_files")

    if n_labelled:
        training = add_fusion_training(builder, cohort, ports, template)
        for field in ("classifier", "commonest_labels", "label_names"):
            outputs[field] = training[field]

    if 0 < n_labelled < count:
        unlabelled = range(n_labelled, count)
        outputs["labels"] = add_fusion(
            builder, cohort, unlabelled, ports, classifier=outputs["classifier"], template=template
        )
    builder.add_outputnode(outputs)
    return builder.workflow


def _add_inputs(
    builder: WorkflowBuilder, count: int, n_labelled: int, people: Sequence[str] | None
) -> VolumeCohort:
    """Add the ``inputnode`` and the node that checks its lists, and return their cohort."""
    if count < 1:
        raise InputError(f"count must be 1 or more, not {count}.")
    if not 0 <= n_labelled <= count:
        raise InputError(f"n_labelled must be from 0 to count, which is {count}, not {n_labelled}.")
    if people is not None and len(people) != count:
        raise InputError(f"people names {len(people)} subjects, but count is {count}.")

    fields = [*BRAIN_FIELDS, *LABEL_FIELDS] if n_labelled else [*BRAIN_FIELDS]
    list_files = ListVolumeFiles(count=count, n_labelled=n_labelled)
    listing_node = builder.add_light("files", list_files, **builder.add_inputnode(fields))
    return VolumeCohort(
        people=participant_labels(people, count),
        listing_node=listing_node,
        listed_positions=range(count),
        n_listed_labels=n_labelled,
    )
