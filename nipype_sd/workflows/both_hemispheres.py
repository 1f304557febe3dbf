"""What a study makes from its two hemispheres together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..interfaces.sides import Asymmetry, JoinCifti, MirrorAtlas
from ..interfaces.standard import LabelsOnFsLR
from ..io.spaces import FSLR, FSLR32
from ..io.stored.derivatives import ASYMMETRY
from .branch import HemisphereBranch, publish
from .builder import Port, WorkflowBuilder, batches, pick
from .coregistration import add_atlas
from .measures import add_statistics

_CIFTI = "Both hemispheres on fs_LR, without the medial wall. sulc and curv are positive on gyri."
_CIFTI_LABELS = "Both hemispheres' labels on fs_LR, without the medial wall."
_ASYMMETRY = "The left hemisphere's map minus the right one's, on the left one's mesh."


def add_symmetric_atlas(
    graph: WorkflowBuilder, left: HemisphereBranch, right: HemisphereBranch
) -> None:
    """Build one atlas from both sides, and give each side its half."""
    job = left.job
    everyone = left.cohort.with_mirrored(graph, right.cohort)
    atlases, _ = add_atlas(graph, "symmetric", everyone, job.rounds, job.method)
    halves = graph.add("symmetric", MirrorAtlas(), atlas=atlases[-1])
    left.ports |= {"atlas": (halves, "L"), "round_atlases": graph.gather("rounds", atlases)}
    right.ports["atlas"] = halves, "R"


def _pairs(sides: Sequence[HemisphereBranch]) -> dict[str, list[int]]:
    """On each side, the positions of the subjects that have both."""
    places = [{s.name: k for k, s in enumerate(side.job.subjects)} for side in sides]
    names = [name for name in places[0] if name in sides[0].job.paired]
    return {s.cohort.hemi: [own[n] for n in names] for s, own in zip(sides, places, strict=True)}


def _add_pairwise(
    graph: WorkflowBuilder,
    sides: Sequence[HemisphereBranch],
    files: Sequence[Port],
    names: list[str],
    make: Any,
) -> list[Any]:
    """Nodes that take both sides' files, of which each subject has one for each name."""
    pairs, nodes = _pairs(sides), []
    for i, batch in enumerate(batches(len(pairs["L"]))):
        sources = {
            hemi: pick(port, [own[k] * len(names) + j for k in batch for j in range(len(names))])
            for (hemi, own), port in zip(pairs.items(), files, strict=True)
        }
        nodes.append(graph.add(str(i), make(names=names * len(batch)), **sources))
    return nodes


def add_asymmetry(
    graph: WorkflowBuilder, sides: Sequence[HemisphereBranch], *, group: bool
) -> None:
    job, cohort = sides[0].job, sides[0].cohort.at(_pairs(sides)["L"])
    outputs, graph = replace(job.outputs, hemi=ASYMMETRY), graph.within("asymmetry")
    nodes = _add_pairwise(graph, sides, [s.maps[None] for s in sides], job.measures, Asymmetry)
    maps = graph.gather_field("all", nodes, "maps")
    places = [outputs.measure(s, name, job.fwhm) for s in cohort.subjects for name in job.measures]
    publish(graph, "maps", maps, places, job.outputs.described(_ASYMMETRY))
    if group:
        sums = graph.gather_field("all", nodes, "moments")
        add_statistics(graph, job, outputs, cohort.rows(), (), maps=maps, moments=sums)


def add_cifti(graph: WorkflowBuilder, sides: Sequence[HemisphereBranch]) -> None:
    job, subjects = sides[0].job, sides[0].cohort.at(_pairs(sides)["L"]).subjects
    templates = {f"{s.cohort.hemi}_templates": dict(s.job.standard.templates) for s in sides}

    def joiner(names: list[str]) -> JoinCifti:
        return JoinCifti(names=names, **templates)

    def join(name: str, files: Sequence[Port], names: list[str], places: Any, about: str) -> None:
        part = graph.within(f"cifti_{name}")
        joined = part.gather_field(
            "all", _add_pairwise(part, sides, files, names, joiner), "out_files"
        )
        publish(part, "files", joined, places, {"Description": about})

    if job.measures:
        places = [job.outputs.dscalar(s, m, job.fwhm) for s in subjects for m in job.measures]
        join("maps", [side.maps[FSLR32] for side in sides], job.measures, places, _CIFTI)
    for entities in job.dense_labels:
        files = [_labels_on_fslr(side, entities) for side in sides]
        places = [job.outputs.dlabel(subject, entities) for subject in subjects]
        join(entities, files, [entities], places, _CIFTI_LABELS)
    listed = [list(side.job.standard.parcellations) for side in sides]
    if shared := [entities for entities in listed[0] if entities in listed[1]]:
        sources = {
            side.cohort.hemi: pick(side.standard_labels[FSLR32], [*map(own.index, shared)])
            for side, own in zip(sides, listed, strict=True)
        }
        node = graph.add("cifti_parcellations", joiner(shared), **sources)
        places = [job.outputs.dlabel(None, entities) for entities in shared]
        publish(graph, "cifti", (node, "out_files"), places, {"Description": _CIFTI_LABELS})


def _labels_on_fslr(side: HemisphereBranch, entities: str) -> Port:
    graph, nodes = side.graph.within(f"{FSLR}_{entities}"), []
    for i, batch in enumerate(batches(len(side.cohort))):
        step = LabelsOnFsLR(hemi=side.cohort.hemi, templates=dict(side.job.standard.templates))
        sphere, labels = pick(side.spheres[FSLR], batch), pick(side.labels[entities].files, batch)
        nodes.append(graph.add(str(i), step, sphere=sphere, labels=labels))
    return graph.gather_field("all", nodes, "out_files")
