"""Building an atlas from a cohort, and registering the cohort to it.

The atlas is built in *rounds*. Each registers every subject to the atlas so far, and then averages
the registered subjects into the next atlas.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from nipype.pipeline.engine import Workflow

from ..defaults import THREADS
from ..errors import InputError
from ..interfaces.atlas import AverageAtlas, ExtractFeatures, RegisterAndSum, SeedAtlas
from ..interfaces.spectral import ReferenceAtlas, SurfaceModes
from ..io.subject import SubjectFiles
from ..registration.method import Rigid
from ..registration.settings import Settings
from .batches import Batch, BatchedStep, add_batched_step
from .builder import NodeInputs, Port, WorkflowBuilder
from .cohort import Cohort, add_cohort_inputs
from .participant import DEFAULT_METHOD, add_registration, roles_required_by


@dataclass(frozen=True)
class AtlasRounds:
    """What the nodes that build an atlas give.

    Attributes
    ----------
    atlases : list of Port
        The first guess at the atlas, followed by the atlas after each round.
    modes_step : BatchedStep or None
        For spectral matching, the step that computes each subject's modes. Later registrations
        of the same cohort can reuse them.
    """

    atlases: list[Port]
    modes_step: BatchedStep | None = None

    @property
    def final_atlas(self) -> Port:
        """The finished atlas."""
        return self.atlases[-1]


def init_coregistration_wf(
    *,
    subjects: Sequence[SubjectFiles] | None = None,
    count: int | None = None,
    hemi: str | None = None,
    rounds: int | None = None,
    method: Settings = DEFAULT_METHOD,
    omp_nthreads: int = THREADS,
    name: str = "coregistration_wf",
) -> Workflow:
    """Build a workflow that makes a cohort's atlas, and registers every subject to it.

    ::

        features --> seed --> rotate all --> average --> register all --> average --> register all
                                                        '----- ``rounds`` times ----'

    The atlas holds the mean and the variance of the subjects' features. The last step is that of
    `init_participant_wf`, so a subject gets the same sphere from both workflows. Spectral matching
    starts from one subject's surface, rather than from the rotated subjects' average.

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
    rounds : int, optional
        How often to register all subjects and average them, after the first guess: 0 or more.
        The default is 2, or 1 for spectral matching.
    method : Demons, Dartel or Spectral, default ``Demons()``
        The registration method, with its settings.
    omp_nthreads : int, default 1
        The number of threads for each node. It does not change the results.
    name : str, default "coregistration_wf"
        The name of the workflow.

    Returns
    -------
    workflow : nipype.pipeline.engine.Workflow
        The workflow, whose ``inputnode`` and ``outputnode`` have the ports below. With
        `subjects`, it has no ``inputnode``.

    Raises
    ------
    InputError
        If the subjects are given in both ways or in neither, if they are not all of one
        hemisphere, or if `rounds` is negative.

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

    Outputs
    -------
    atlas
        The file of the finished atlas.
    round_atlases
        The file of the first guess at the atlas, followed by that of the atlas after each round.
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

    Examples
    --------
    >>> from nipype_sd.io import find_subjects
    >>> from nipype_sd.registration import Demons
    >>> subjects = find_subjects("bids_examples/freesurfer", "L")
    >>> workflow = init_coregistration_wf(subjects=subjects[:4], method=Demons(smoothness=2))
    >>> workflow.base_dir = "work"
    >>> executed_graph = workflow.run()  # doctest: +SKIP
    """
    builder = WorkflowBuilder(name, omp_nthreads)
    cohort, _ = add_cohort_inputs(
        builder, subjects=subjects, count=count, hemi=hemi, required_roles=roles_required_by(method)
    )

    builder.add_outputnode(add_coregistration(builder, cohort, rounds, method))
    return builder.workflow


def add_coregistration(
    builder: WorkflowBuilder, cohort: Cohort, n_rounds: int | None, method: Settings
) -> dict[str, Port]:
    """Add the nodes that build a cohort's atlas and register the cohort to it.

    Returns the ports that `init_coregistration_wf` lists as its outputs.
    """
    atlas_rounds = add_atlas_rounds(builder, "atlas", cohort, n_rounds, method)
    round_atlases = builder.gather("round_atlases", atlas_rounds.atlases)
    registration = add_registration(
        builder,
        "register",
        cohort,
        atlas_rounds.final_atlas,
        method,
        modes_step=atlas_rounds.modes_step,
        in_atlas=True,
    )
    return {"atlas": atlas_rounds.final_atlas, "round_atlases": round_atlases, **registration}


def add_atlas_rounds(
    builder: WorkflowBuilder, name: str, cohort: Cohort, n_rounds: int | None, method: Settings
) -> AtlasRounds:
    """Add the nodes that build a cohort's atlas. None takes the method's own number of rounds."""
    if n_rounds is None:
        n_rounds = method.rounds
    if n_rounds < 0:
        raise InputError(f"The number of rounds cannot be negative, as {n_rounds} is.")

    if method.needs_sphere:
        return _add_rounds_on_spheres(builder, name, cohort, n_rounds, method)
    return _add_rounds_on_surfaces(builder, name, cohort, n_rounds, method)


def _add_rounds_on_spheres(
    builder: WorkflowBuilder, name: str, cohort: Cohort, n_rounds: int, method: Settings
) -> AtlasRounds:
    """Add a round 0 that only rotates the subjects onto a seed, and then the method's rounds."""

    def feature_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that extracts one batch's features."""
        return cohort.select(batch).registration_inputs()

    features_step = add_batched_step(
        builder, f"{name}_features", ExtractFeatures, cohort.positions, feature_inputs
    )
    all_features = features_step.gather("features", name=name)
    seed_atlas = SeedAtlas(hemi=cohort.hemi, weights=dict(method.weights))
    seed = builder.add(f"{name}_seed", seed_atlas, features=all_features)

    round_builder = builder.for_atlas_rounds()
    atlas = Port(seed, "atlas")
    atlases = []
    for number in range(n_rounds + 1):
        round_method = Rigid(weights=method.weights) if number == 0 else method
        atlas = _add_round_on_spheres(
            round_builder, f"{name}_round{number}", cohort, features_step, atlas, round_method
        )
        atlases.append(atlas)
    return AtlasRounds(atlases)


def _add_round_on_spheres(
    builder: WorkflowBuilder,
    name: str,
    cohort: Cohort,
    features_step: BatchedStep,
    atlas: Port,
    method: Settings,
) -> Port:
    """Add a round that registers the subjects' features to an atlas, and return the next atlas."""

    def round_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that registers one batch, and sums its features."""
        return {
            "hemi": cohort.hemi,
            "method": method.name,
            "settings": asdict(method),
            "features": features_step.batch_output(batch, "features"),
            "atlas": atlas,
        }

    step = add_batched_step(builder, name, RegisterAndSum, cohort.positions, round_inputs)
    sums = step.gather("sums")
    average = builder.add(f"{name}_average", AverageAtlas(hemi=cohort.hemi), sums=sums)
    return Port(average, "atlas")


def _add_rounds_on_surfaces(
    builder: WorkflowBuilder, name: str, cohort: Cohort, n_rounds: int, method: Settings
) -> AtlasRounds:
    """Add the rounds of spectral matching, which start from one reference subject's surface."""

    def modes_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that computes one batch's modes."""
        return cohort.select(batch).registration_inputs(sphere=False)

    modes_step = add_batched_step(
        builder, f"{name}_modes", SurfaceModes, cohort.positions, modes_inputs
    )
    all_modes = modes_step.gather("modes", name=name)
    all_files = cohort.registration_inputs(sphere=False)
    reference = builder.add(
        f"{name}_reference", ReferenceAtlas(hemi=cohort.hemi), modes=all_modes, **all_files
    )

    round_builder = builder.for_atlas_rounds()
    atlases = [Port(reference, "atlas")]
    for number in range(1, n_rounds + 1):
        round_name = f"{name}_round{number}"
        registration = add_registration(
            round_builder, round_name, cohort, atlases[-1], method, modes_step=modes_step
        )
        average = round_builder.add(
            f"{round_name}_average",
            AverageAtlas(hemi=cohort.hemi),
            sphere=registration["registered_sphere"],
            **all_files,
        )
        atlases.append(Port(average, "atlas"))
    return AtlasRounds(atlases, modes_step)
