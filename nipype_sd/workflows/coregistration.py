"""Co-registering a cohort to an evolving atlas."""

from collections.abc import Sequence
from dataclasses import asdict

from nipype.pipeline.engine import Workflow

from ..atlas.build import ROUNDS
from ..errors import InputError
from ..interfaces.atlas import AverageAtlas, ExtractFeatures, RegisterAndSum, SeedAtlas
from ..io.subject import SubjectFiles
from ..registration.method import Method, Rigid
from .graph import Graph, Port, batches, guidance, hemi_of
from .participant import DEFAULT_METHOD, add_registration


def init_coregistration_wf(
    *,
    subjects: Sequence[SubjectFiles],
    rounds: int = ROUNDS,
    method: Method = DEFAULT_METHOD,
    omp_nthreads: int = 1,
    name: str = "coregistration_wf",
) -> Workflow:
    """Build a cohort's mean and variance atlas, and register every subject to it.

    ::

        features --> seed --> rotate all --> average --> register all --> average --> register all
                                                        '----- ``rounds`` times ----'

    The last step is ``init_participant_wf``'s, so a subject gets the same sphere from both.

    Outputs
    -------
    atlas
        The atlas file.
    round_atlases
        The atlas after each round, the rigid one first.
    registered_sphere, quality
        For each subject, its sphere and that sphere's JSON sidecar.
    """
    graph = Graph(name, omp_nthreads)
    atlases = add_atlas(graph, "atlas", subjects, rounds, method)
    return graph.finish(
        atlas=atlases[-1],
        round_atlases=graph.gather("round_atlases", atlases),
        **add_registration(graph, "register", subjects, atlases[-1], method),
    )


def add_atlas(
    graph: Graph, name: str, subjects: Sequence[SubjectFiles], rounds: int, method: Method
) -> list[Port]:
    """Build the atlas: a rigid round, then ``rounds`` with the method. Returns each round's."""
    if rounds < 0:
        raise InputError(f"The number of rounds cannot be negative, as {rounds} is.")
    hemi = hemi_of(subjects)
    shares = [
        graph.add(f"{name}_features_{i}", ExtractFeatures(**guidance([subjects[k] for k in batch])))
        for i, batch in enumerate(batches(len(subjects)))
    ]
    everyone = graph.gather_field(name, shares, "features")
    atlases = [(graph.add(f"{name}_seed", SeedAtlas(hemi=hemi), features=everyone), "atlas")]
    for number, step in enumerate([Rigid(), *[method] * rounds]):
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
