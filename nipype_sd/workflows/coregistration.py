"""Co-registering a cohort to an evolving atlas."""

from collections.abc import Sequence
from dataclasses import asdict

from nipype.pipeline.engine import Workflow

from ..defaults import THREADS
from ..errors import InputError
from ..interfaces.atlas import AverageAtlas, ExtractFeatures, RegisterAndSum, SeedAtlas
from ..interfaces.spectral import ReferenceAtlas, SurfaceModes
from ..io.subject import SubjectFiles
from ..registration.method import Rigid
from ..registration.settings import Settings
from .builder import Port, WorkflowBuilder, batches
from .cohort import Cohort, add_inputs
from .participant import DEFAULT_METHOD, add_registration, needed_by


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
    """Build a cohort's mean and variance atlas, and register every subject to it.

    ::

        features --> seed --> rotate all --> average --> register all --> average --> register all
                                                        '----- ``rounds`` times ----'

    The last step is ``init_participant_wf``'s, so a subject gets the same sphere from both.
    Spectral matching starts from one subject's surface, and by default has one round, not two.

    Give ``subjects``; or give ``count`` and ``hemi``, and connect the files to ``inputnode``.

    Inputs
    ------
    sphere, white, and optionally sulc, curv, mask, exclude, maps
        With ``count``: lists with a file for each subject; ``maps`` has such lists by name.

    Outputs
    -------
    atlas
        The atlas file.
    round_atlases
        The atlas after each round, the rigid one first.
    registered_sphere, quality
        For each subject, its sphere and that sphere's JSON sidecar.
    areal_strain, shape_strain
        For each subject, the two maps of strain.
    matched_surface
        For each subject, its mesh on the mean shape. Only with spectral matching.
    """
    graph = WorkflowBuilder(name, omp_nthreads)
    cohort, _ = add_inputs(graph, subjects, count, hemi, needed=needed_by(method))
    return graph.finish(**add_coregistration(graph, cohort, rounds, method))


def add_coregistration(
    graph: WorkflowBuilder, cohort: Cohort, rounds: int | None, method: Settings
) -> dict[str, Port]:
    atlases, prepared = add_atlas(graph, "atlas", cohort, rounds, method)
    return {
        "atlas": atlases[-1],
        "round_atlases": graph.gather("round_atlases", atlases),
        **add_registration(graph, "register", cohort, atlases[-1], method, prepared, own=True),
    }


def add_atlas(
    graph: WorkflowBuilder, name: str, subjects: Cohort, rounds: int | None, method: Settings
) -> tuple[list[Port], list[dict[str, Port]]]:
    """Each round's atlas, and what was prepared on the way for registering these subjects."""
    rounds = method.rounds if rounds is None else rounds
    if rounds < 0:
        raise InputError(f"The number of rounds cannot be negative, as {rounds} is.")
    if method.needs_sphere:
        return _add_from_spheres(graph, name, subjects, rounds, method), []
    return _add_from_surfaces(graph, name, subjects, rounds, method)


def _add_from_surfaces(
    graph: WorkflowBuilder, name: str, subjects: Cohort, rounds: int, method: Settings
) -> tuple[list[Port], list[dict[str, Port]]]:
    hemi, everyone = subjects.hemi, subjects.guidance(sphere=False)
    nodes = [
        graph.add(f"{name}_modes_{i}", SurfaceModes(), **subjects.at(batch).guidance(sphere=False))
        for i, batch in enumerate(batches(len(subjects)))
    ]
    modes, prepared = (
        graph.gather_field(name, nodes, "modes"),
        [{"modes": (n, "modes")} for n in nodes],
    )
    first = graph.add(f"{name}_reference", ReferenceAtlas(hemi=hemi), **everyone, modes=modes)
    atlases: list[Port] = [(first, "atlas")]
    for number in range(1, rounds + 1):
        stage = f"{name}_round{number}"
        ports = add_registration(graph, stage, subjects, atlases[-1], method, prepared)
        spheres = ports["registered_sphere"]
        average = graph.add(f"{stage}_average", AverageAtlas(hemi=hemi), **everyone, sphere=spheres)
        atlases.append((average, "atlas"))
    return atlases, prepared


def _add_from_spheres(
    graph: WorkflowBuilder, name: str, subjects: Cohort, rounds: int, method: Settings
) -> list[Port]:
    """A rigid round, then ``rounds`` with the method."""
    hemi = subjects.hemi
    shares = [
        graph.add(f"{name}_features_{i}", ExtractFeatures(), **subjects.at(batch).guidance())
        for i, batch in enumerate(batches(len(subjects)))
    ]
    everyone = graph.gather_field(name, shares, "features")
    seed = SeedAtlas(hemi=hemi, weights=dict(method.weights))
    atlases = [(graph.add(f"{name}_seed", seed, features=everyone), "atlas")]
    steps = [Rigid(weights=method.weights), *[method] * rounds]
    for number, step in enumerate(steps):
        stage = f"{name}_round{number}"
        nodes = [
            graph.add(
                f"{stage}_{i}",
                RegisterAndSum(hemi=hemi, method=step.name, settings=asdict(step)),
                features=(share, "features"),
                atlas=atlases[-1],
            )
            for i, share in enumerate(shares)
        ]
        sums = graph.gather_field(stage, nodes, "sums")
        atlases.append((graph.add(f"{stage}_average", AverageAtlas(hemi=hemi), sums=sums), "atlas"))
    return atlases[1:]
