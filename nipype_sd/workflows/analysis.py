"""What is worked out from registered spheres, whoever made them: measures, group maps, borders."""

from typing import Any

from ..evaluation.pairs import choose_pairs
from ..interfaces.borders import BordersTable, MeasureBorders, SampleBorders
from ..interfaces.resampling import GroupStatistics, ResampleMeasures
from .cohort import Cohort
from .graph import Graph, Port, batches, pick


def add_resampling(
    graph: Graph,
    cohort: Cohort,
    spheres: Port,
    atlas: Port,
    fwhm: float,
    predicted: Port | None,
) -> list[Any]:
    """Bring the subjects' measures onto the atlas. ``predicted`` has labels for the unlabelled."""
    unlabelled = {
        k: i for i, k in enumerate(k for k, s in enumerate(cohort.subjects) if not s.labels)
    }
    nodes = []
    for i, batch in enumerate(batches(len(cohort))):
        members = cohort.at(batch)
        interface = ResampleMeasures(
            hemi=cohort.hemi,
            fwhm=fwhm,
            **members.files("measures", "labels"),
            **members.geometry(sphere=False),
            **members.masks(),
        )
        sources = {"sphere": pick(spheres, batch), "atlas": atlas}
        needed = [unlabelled[k] for k in batch if k in unlabelled]
        if predicted and needed and members.subjects[0].measures:
            sources["predicted"] = pick(predicted, needed)
        nodes.append(graph.add(f"resample_{i}", interface, light=False, **sources))
    return nodes


def add_group_statistics(
    graph: Graph,
    cohort: Cohort,
    resampling: list[Any],
    atlas: Port,
    maps: Port | None,
) -> Any:
    fields = "moments", "regions", "signatures"
    sources = {field: graph.gather_field("resampled", resampling, field) for field in fields}
    interface = GroupStatistics(
        hemi=cohort.hemi, rows=cohort.rows(), measures=sorted(cohort.subjects[0].measures)
    )
    return graph.add(
        "statistics",
        interface,
        light=False,
        atlas=atlas,
        **sources,
        **({"maps": maps} if maps else {}),
    )


def add_borders(graph: Graph, cohort: Cohort, spheres: Port) -> Any | None:
    """The table of boundary error between subjects, if any two have the same labels."""
    having = [k for k, subject in enumerate(cohort.subjects) if subject.labels or subject.areas]
    labelled = cohort.at(having)
    holders = [labelled.labelled]
    holders += [
        [i for i, path in enumerate(p) if path] for p in labelled.files("areas")["areas"].values()
    ]
    partners: list[list[int]] = [[] for _ in having]
    for first, second in choose_pairs(holders, labelled.people):
        partners[first].append(second)
        partners[second].append(first)
    if not any(partners):
        return None

    def step(name: str, batch: range, interface: Any, **sources: Port) -> Any:
        files = labelled.at(batch).files("areas", "white", "labels")
        sphere = pick(spheres, [having[k] for k in batch])
        return graph.add(name, interface, light=False, sphere=sphere, **files, **sources)

    shares = list(enumerate(batches(len(labelled))))
    nodes = [step(f"sample_borders_{i}", batch, SampleBorders()) for i, batch in shares]
    samples, nodes = graph.gather_field("sample_borders", nodes, "out_files"), []
    for i, batch in shares:
        met = sorted({other for k in batch for other in partners[k]} or {batch[0]})
        measure = MeasureBorders(partners=[partners[k] for k in batch], sampled=met)
        nodes.append(step(f"measure_borders_{i}", batch, measure, samples=pick(samples, met)))
    distances = graph.gather_field("measure_borders", nodes, "out_files")
    names = cohort.rows()
    table = BordersTable(rows=[names[k] for k in having])
    return graph.add("borders", table, distances=distances)
