"""One hemisphere's part of a study's graph, and putting its results in the output folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..interfaces.outputs import Publish
from ..io.spaces import Space
from .builder import Port, WorkflowBuilder
from .cohort import Cohort
from .job import HemispherePlan


@dataclass(frozen=True)
class Labels:
    """A label file for each subject, and whether each is its own, predicted or an atlas's."""

    files: Port
    origins: Sequence[str | None]


@dataclass
class HemisphereBranch:
    """What has been added to the graph so far. Where a space is the key, None is the atlas's own.

    Attributes
    ----------
    ports
        ``atlas``, ``registered_sphere`` and what else the registration gives.
    spheres
        By the name of a standard space.
    labels, standard_labels
        By the entities that name them: on the subjects' meshes; and on each space's, in that order.
    maps
        Subject by subject, each measure by name.
    """

    job: HemispherePlan
    graph: WorkflowBuilder
    cohort: Cohort
    ports: dict[str, Port] = field(default_factory=dict)
    spheres: dict[str, Port] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    standard_labels: dict[Space | None, Port] = field(default_factory=dict)
    maps: dict[Space | None, Port] = field(default_factory=dict)

    def sphere_in(self, space: Space | None) -> Port:
        return self.spheres[space.name] if space else self.ports["registered_sphere"]


def publish(
    graph: WorkflowBuilder,
    name: str,
    source: Port,
    places: Sequence[Path],
    sidecar: Mapping[str, Any] | None = None,
) -> None:
    copier = Publish(destinations=[str(place) for place in places], sidecar=dict(sidecar or {}))
    graph.add(f"publish_{name}", copier, light=True, in_files=source)


def publish_tables(graph: WorkflowBuilder, name: str, source: Port, *tables: Path) -> None:
    """``source`` has each table, followed by its sidecar."""
    publish(graph, name, source, [p for t in tables for p in (t, t.with_suffix(".json"))])
