"""The boundary error between registered subjects."""

from typing import Any

from ..evaluation.pairs import choose_pairs
from ..interfaces.borders import BordersTable, MeasureBorders, SampleBorders
from .builder import Port, WorkflowBuilder, batches, pick
from .cohort import Cohort


def add_borders(graph: WorkflowBuilder, cohort: Cohort, spheres: Port) -> Any | None:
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
        return graph.add(name, interface, sphere=sphere, **files, **sources)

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
