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
from .graph import Graph, Port, batches, geometry, guidance, hemi_of, pick

DEFAULT_METHOD = Demons()


def init_participant_wf(
    *,
    subjects: Sequence[SubjectFiles],
    label: bool = False,
    method: Settings = DEFAULT_METHOD,
    omp_nthreads: int = THREADS,
    name: str = "participant_wf",
) -> Workflow:
    """Register each subject to a finished atlas and, with ``label``, label it.

    ::

        atlas --> register --> label <-- classifier

    Inputs
    ------
    atlas
        An atlas file, or ``"fsaverage"``.
    classifier
        A classifier that was trained on that atlas. Only with ``label``.

    Outputs
    -------
    registered_sphere, quality
        For each subject, its sphere and that sphere's JSON sidecar.
    matched_surface
        For each subject, its mesh on the mean shape. Only with spectral matching.
    labels, confidence
        For each subject, its labels and their probability. Only with ``label``.
    """
    graph = Graph(name, omp_nthreads)
    inputs = graph.inputs("atlas", *["classifier"] * label)
    outputs = add_registration(graph, "register", subjects, inputs["atlas"], method)
    if label:
        spheres, everyone = outputs["registered_sphere"], range(len(subjects))
        outputs |= add_labelling(graph, "label", subjects, everyone, spheres, **inputs)
    return graph.finish(**outputs)


def add_registration(
    graph: Graph,
    name: str,
    subjects: Sequence[SubjectFiles],
    atlas: Port,
    method: Settings,
    prepared: Sequence[Mapping[str, Port]] = (),
    *,
    own: bool = False,
) -> dict[str, Port]:
    """Register the subjects in batches, with ``own`` to an atlas that is their mean.

    ``prepared`` has further inputs for each batch.
    """
    hemi, interface, nodes = hemi_of(subjects), REGISTER[method.name], []
    for i, batch in enumerate(batches(len(subjects))):
        files = guidance([subjects[k] for k in batch], sphere=method.needs_sphere)
        step, sources = (
            interface(hemi=hemi, in_atlas=own, **files, **asdict(method)),
            prepared[i] if prepared else {},
        )
        nodes.append(graph.add(f"{name}_{i}", step, light=False, atlas=atlas, **sources))
    return {field: graph.gather_field(name, nodes, field) for field in nodes[0].outputs.get()}


def add_labelling(
    graph: Graph,
    name: str,
    subjects: Sequence[SubjectFiles],
    chosen: Sequence[int],
    spheres: Port,
    classifier: Port,
    atlas: Port,
) -> dict[str, Port]:
    """Label the subjects at the ``chosen`` positions, in batches. ``spheres`` has everyone's."""
    nodes = []
    for i, batch in enumerate(batches(len(chosen))):
        positions = [chosen[k] for k in batch]
        files = geometry([subjects[k] for k in positions], sphere=False)
        nodes.append(
            graph.add(
                f"{name}_{i}",
                TransferLabels(hemi=hemi_of(subjects), **files),
                sphere=pick(spheres, positions),
                classifier=classifier,
                atlas=atlas,
            )
        )
    return {field: graph.gather_field(name, nodes, field) for field in ("labels", "confidence")}
