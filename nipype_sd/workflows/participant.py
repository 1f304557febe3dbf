"""Registering subjects to a finished atlas, and labelling them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from nipype.pipeline.engine import Workflow

from ..defaults import THREADS
from ..interfaces.labels import TransferLabels
from ..interfaces.registration import REGISTER
from ..io.subject import SubjectFiles
from ..registration.demons.algorithm import Demons
from ..registration.settings import Settings
from .builder import Port, WorkflowBuilder, batches, pick
from .cohort import Cohort, add_inputs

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
    """Register each subject to a finished atlas and, with ``label``, label it.

    ::

        atlas --> register --> label <-- classifier

    Give ``subjects``; or give ``count`` and ``hemi``, and connect the files to ``inputnode``.

    Inputs
    ------
    sphere, white, and optionally sulc, curv, mask, exclude, maps
        With ``count``: lists with a file for each subject; ``maps`` has such lists by name.
    atlas
        An atlas file, or ``"fsaverage"``.
    classifier
        A classifier that was trained on that atlas. Only with ``label``.

    Outputs
    -------
    registered_sphere, quality
        For each subject, its sphere and that sphere's JSON sidecar.
    areal_strain, shape_strain
        For each subject, the two maps of strain.
    matched_surface
        For each subject, its mesh on the mean shape. Only with spectral matching.
    labels, confidence
        For each subject, its labels and their probability. Only with ``label``.
    """
    graph = WorkflowBuilder(name, omp_nthreads)
    fields = "atlas", *["classifier"] * label
    cohort, inputs = add_inputs(graph, subjects, count, hemi, *fields, needed=needed_by(method))
    outputs = add_registration(graph, "register", cohort, inputs["atlas"], method)
    if label:
        spheres, everyone = outputs["registered_sphere"], range(len(cohort))
        outputs |= add_labelling(graph, "label", cohort, everyone, spheres, **inputs)
    return graph.finish(**outputs)


def needed_by(method: Settings) -> list[str]:
    """The files without which a subject cannot be registered."""
    return ["white", *["sphere"] * method.needs_sphere]


def add_registration(
    graph: WorkflowBuilder,
    name: str,
    subjects: Cohort,
    atlas: Port,
    method: Settings,
    prepared: Sequence[Mapping[str, Port]] = (),
    *,
    own: bool = False,
) -> dict[str, Port]:
    """Register the subjects in batches, with ``own`` to an atlas that is their mean.

    ``prepared`` has further inputs for each batch.
    """
    hemi, interface, nodes = subjects.hemi, REGISTER[method.name], []
    for i, batch in enumerate(batches(len(subjects))):
        members, sources = subjects.at(batch), prepared[i] if prepared else {}
        files = members.guidance(sphere=method.needs_sphere) | members.names()
        step = interface(hemi=hemi, in_atlas=own, **asdict(method))
        nodes.append(graph.add(f"{name}_{i}", step, atlas=atlas, **files, **sources))
    return {field: graph.gather_field(name, nodes, field) for field in nodes[0].outputs.get()}


def add_labelling(
    graph: WorkflowBuilder,
    name: str,
    subjects: Cohort,
    chosen: Sequence[int],
    spheres: Port,
    classifier: Port,
    atlas: Port,
) -> dict[str, Port]:
    """Label the subjects at the ``chosen`` positions, in batches. ``spheres`` has everyone's."""
    nodes = []
    for i, batch in enumerate(batches(len(chosen))):
        positions = [chosen[k] for k in batch]
        files = subjects.at(positions).geometry(sphere=False) | subjects.at(positions).names()
        nodes.append(
            graph.add(
                f"{name}_{i}",
                TransferLabels(hemi=subjects.hemi),
                **files,
                sphere=pick(spheres, positions),
                classifier=classifier,
                atlas=atlas,
            )
        )
    return {field: graph.gather_field(name, nodes, field) for field in ("labels", "confidence")}
