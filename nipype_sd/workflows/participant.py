"""Registering subjects to a finished atlas, and labelling them."""

from collections.abc import Sequence
from dataclasses import asdict

from nipype.pipeline.engine import Workflow

from ..defaults import THREADS
from ..interfaces.labels import TransferLabels
from ..interfaces.registration import REGISTER
from ..io.subject import SubjectFiles
from ..registration.demons.algorithm import Demons
from ..registration.settings import Settings
from .batches import Batch, BatchedStep, add_batched_step
from .builder import NodeInputs, Port, WorkflowBuilder
from .cohort import Cohort, add_cohort_inputs

DEFAULT_METHOD = Demons()


def init_participant_wf(
    *,
    subjects: Sequence[SubjectFiles] | None = None,
    count: int | None = None,
    hemi: str | None = None,
    label: bool = False,
    method: Settings = DEFAULT_METHOD,
    omp_nthreads: int = THREADS,
    name: str = "participant_wf",
) -> Workflow:
    """Build a workflow that registers each subject to a finished atlas, and may label it.

    ::

        atlas --> register --> label <-- classifier

    Give `subjects` if their files exist. If earlier nodes make the files, give `count` and `hemi`,
    and connect lists of files to ``inputnode``.

    Parameters
    ----------
    subjects : sequence of SubjectFiles, optional
        The subjects, all of one hemisphere, as `nipype_sd.io.find_subjects` returns them.
        If the method needs spheres, a subject that has none gets one.
    count : int, optional
        The number of subjects whose files are connected to ``inputnode``, in place of `subjects`.
    hemi : {"L", "R"}, optional
        The hemisphere of the connected files. Give it with `count`.
    label : bool, default False
        Whether to label each subject with ``inputnode.classifier`` too.
    method : Demons, Dartel or Spectral, default ``Demons()``
        The registration method, with its settings.
    omp_nthreads : int, default 1
        The number of threads for each node. It does not change the results.
    name : str, default "participant_wf"
        The name of the workflow.

    Returns
    -------
    workflow : nipype.pipeline.engine.Workflow
        The workflow, whose ``inputnode`` and ``outputnode`` have the ports below.

    Raises
    ------
    InputError
        If the subjects are given in both ways or in neither, or are not all of one hemisphere.

    Inputs
    ------
    white
        Each subject's white surface. This and the next six exist only with `count`.
    sphere
        Each subject's unregistered sphere. Spectral matching needs none.
    sulc
        Each subject's sulcal depth. Optional: by default it is computed from ``white``.
    curv
        Each subject's curvature. Optional: by default it is computed from ``white``.
    mask
        For each subject, the vertices to use. Optional: by default all are used.
    exclude
        For each subject, the vertices to leave out, or "" if there are none. Optional.
    maps
        A dictionary of further maps to register on, with a list of files for each name. Optional.
    atlas
        An atlas file, or ``"fsaverage"``.
    classifier
        The file of a classifier that was trained on that atlas. Only with `label`.

    Outputs
    -------
    registered_sphere
        Each subject's mesh, with every vertex at its place on the atlas's sphere (GIFTI).
    quality
        Each sphere's JSON sidecar, with the settings, the fit, the distortion and the verdict.
    areal_strain
        Each subject's map of the change of area, as log2 (GIFTI).
    shape_strain
        Each subject's map of the change of shape, as log2 (GIFTI).
    matched_surface
        Each subject's mesh on the atlas's mean shape (GIFTI). Only with spectral matching.
    labels
        Each subject's predicted labels (GIFTI). Only with `label`.
    confidence
        Each subject's map of the probability that its labels are right. Only with `label`.

    Examples
    --------
    >>> from nipype_sd.io import find_subjects
    >>> subjects = find_subjects("bids_examples/freesurfer", "L")
    >>> workflow = init_participant_wf(subjects=subjects[:2])
    >>> workflow.inputs.inputnode.atlas = "fsaverage"
    >>> workflow.base_dir = "work"
    >>> executed_graph = workflow.run()  # doctest: +SKIP
    """
    builder = WorkflowBuilder(name, omp_nthreads)
    cohort, inputs = add_cohort_inputs(
        builder,
        subjects=subjects,
        count=count,
        hemi=hemi,
        required_roles=roles_required_by(method),
        other_fields=["atlas", "classifier"] if label else ["atlas"],
    )

    outputs = add_registration(builder, "register", cohort, inputs["atlas"], method)
    if label:
        predictions = add_labelling(
            builder,
            "label",
            cohort,
            cohort.positions,
            spheres=outputs["registered_sphere"],
            classifier=inputs["classifier"],
            atlas=inputs["atlas"],
        )
        outputs.update(predictions)

    builder.add_outputnode(outputs)
    return builder.workflow


def roles_required_by(method: Settings) -> list[str]:
    """Return the files without which this method cannot register a subject."""
    if method.needs_sphere:
        return ["white", "sphere"]
    return ["white"]


def add_registration(
    builder: WorkflowBuilder,
    name: str,
    cohort: Cohort,
    atlas: Port,
    method: Settings,
    *,
    modes_step: BatchedStep | None = None,
    in_atlas: bool = False,
) -> dict[str, Port]:
    """Add the nodes that register a cohort to an atlas.

    Parameters
    ----------
    builder : WorkflowBuilder
        The builder to add the nodes to.
    name : str
        The name of the step.
    cohort : Cohort
        The subjects to register.
    atlas : Port
        The atlas file, or ``"fsaverage"``.
    method : Settings
        The registration method.
    modes_step : BatchedStep, optional
        For spectral matching, the step that has computed these subjects' modes already.
    in_atlas : bool
        Whether the atlas is the mean of these subjects. Each subject's fit is then judged
        without its own contribution to that mean.

    Returns
    -------
    outputs : dict of str to Port
        Each output of the method's Interface, as a list with a file for every subject.
    """

    def registration_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that registers one batch."""
        members = cohort.select(batch)
        inputs = {
            "hemi": cohort.hemi,
            "atlas": atlas,
            "in_atlas": in_atlas,
            **asdict(method),
            **members.registration_inputs(sphere=method.needs_sphere),
            **members.naming_inputs(),
        }
        if modes_step:
            inputs["modes"] = modes_step.batch_output(batch, "modes")
        return inputs

    interface_class = REGISTER[method.name]
    step = add_batched_step(builder, name, interface_class, cohort.positions, registration_inputs)
    return {field: step.gather(field) for field in step.output_fields}


def add_labelling(
    builder: WorkflowBuilder,
    name: str,
    cohort: Cohort,
    positions: Sequence[int],
    *,
    spheres: Port,
    classifier: Port,
    atlas: Port,
) -> dict[str, Port]:
    """Add the nodes that label the subjects at these positions of a cohort.

    `spheres` has the registered sphere of every subject in the cohort. The returned ports,
    ``labels`` and ``confidence``, have a file for each of `positions`.
    """

    def labelling_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that labels one batch."""
        members = cohort.select(batch)
        return {
            "hemi": cohort.hemi,
            "sphere": spheres.pick(batch),
            "classifier": classifier,
            "atlas": atlas,
            **members.geometry_inputs(sphere=False),
            **members.naming_inputs(),
        }

    step = add_batched_step(builder, name, TransferLabels, positions, labelling_inputs)
    return {"labels": step.gather("labels"), "confidence": step.gather("confidence")}
