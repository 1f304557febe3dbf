"""Carrying one subject's labels to another."""

from ..geometry.sphere import Sphere
from .parcellation import Parcellation


def transfer_labels(labels: Parcellation, source: Sphere, target: Sphere) -> Parcellation:
    """Labels on ``source``, on the vertices of ``target``. Both are registered spheres."""
    if len(labels.index) != len(source.vertices):
        raise ValueError(f"{len(labels.index)} labels for {len(source.vertices)} vertices.")
    return Parcellation(labels.index[source.locate(target.vertices).nearest()], labels.table)
