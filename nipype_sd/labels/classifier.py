"""Training on labelled subjects and labelling new ones, all registered to one atlas."""

import hashlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..defaults import CLASSIFIERS, Kind
from ..geometry.arrays import Array, Index3, as_float
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..geometry.mesh import edges
from ..messages import abbreviate_list, warn
from ..registration.features import LEVEL
from .candidates import CandidateRegions, patches
from .corrector import Corrector
from .evidence import Fusion, bayes, fuse
from .examples import WORKING_LEVEL, Example, geometry_of
from .field import interpolate_shares, markov_field, pieces, remove_islands
from .parcellation import Parcellation, Table, is_cortex, merged

MOST_EXAMPLES = 40
"""Training keeps at most this many subjects, which bounds its memory and time."""

_MOST_LESSONS = 12  # examples that are labelled from the others, to train the corrector
_FEWEST_FOR_CORRECTOR = 4

T = TypeVar("T")


def evenly(items: Sequence[T], most: int = MOST_EXAMPLES) -> list[T]:
    """At most ``most`` items, spread over the sequence."""
    count = min(most, len(items))
    return [items[i * len(items) // count] for i in range(count)]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Labels on a subject's mesh, and the probability (V,) that each is right."""

    labels: Parcellation
    confidence: Array


@dataclass(frozen=True, eq=False)
class Classifier:
    """Labels subjects from J examples. Make one with :meth:`train`."""

    kind: Kind
    table: Table
    labels: Array  # (J, V) on the atlas's grid
    geometry: Array  # (J, V, 8) on the working grid
    allowed_pieces: Array  # for each region
    corrector: Corrector | None = None
    keys: Mapping[str, int] = field(default_factory=dict)  # as in Parcellation

    @classmethod
    def train(
        cls,
        subjects: Iterable[tuple[Hemisphere, Parcellation]],
        kind: Kind = CLASSIFIERS[0],
        people: Sequence[Hashable] | None = None,
    ) -> "Classifier":
        """Train on registered hemispheres and their labels, taken one at a time, in any order.

        ``vote`` is the spatial prior alone. ``bayes`` adds the likelihood of local geometry and a
        Markov random field. ``fusion`` weighs each example by its local likeness to the subject,
        corrects that by a learned model, and ends with the same field.
        ``people`` says whose each hemisphere is, if some person has several.
        """
        if kind not in CLASSIFIERS:
            raise ValueError(f"The kind must be one of {', '.join(CLASSIFIERS)}, not {kind!r}.")
        kept: list[tuple[bytes, Hashable, Example]] = []
        regions: dict[str, None] = {}
        whose = enumerate(subjects) if people is None else zip(people, subjects, strict=True)
        for person, (hemisphere, own) in whose:
            example = Example.of(hemisphere, own)
            kept.append((hashlib.sha256(example.geometry.data).digest(), person, example))
            kept = sorted(kept, key=lambda item: item[0])[:MOST_EXAMPLES]
            regions |= dict.fromkeys(own.cortex)
        if not kept:
            raise ValueError("Training needs at least one labelled subject.")
        _, owners, examples = zip(*kept, strict=True)
        if lost := regions.keys() - {name for each in examples for name in each.labels.cortex}:
            warn(
                "These regions are too small or too rare to be learned: "
                f"{abbreviate_list(sorted(lost))}."
            )
        table, keys = merged([example.labels for example in examples])
        labels = np.array([example.labels.indexed_by(table) for example in examples])
        geometry = np.array([example.geometry for example in examples])
        classifier = cls(
            kind, table, labels, geometry, _usual_pieces(labels, len(table)), keys=keys
        )
        if kind != "fusion" or len(set(owners)) < _FEWEST_FOR_CORRECTOR:
            return classifier
        return replace(classifier, corrector=classifier._learn_from_mistakes(owners))

    def predict(self, registered: Hemisphere) -> Prediction:
        """Label a hemisphere whose sphere is registered to the examples' atlas."""
        mesh = registered.sphere
        location = icosphere(WORKING_LEVEL).sphere.locate(mesh.vertices)
        regions, shares = interpolate_shares(
            location, self._candidates.regions, self._probabilities(registered)
        )
        belief = shares if self.kind == "vote" else markov_field(mesh.faces, regions, shares)
        index = np.take_along_axis(regions, belief.argmax(axis=1)[:, None], axis=1)[:, 0]
        index = remove_islands(index, edges(mesh.faces), self.allowed_pieces)
        confidence = np.einsum("vk,vk->v", shares, regions == index[:, None]).clip(0, 1)
        return Prediction(Parcellation(index, self.table, self.keys), as_float(confidence))

    def lacking(self, labels: Parcellation) -> list[str]:
        """The regions of cortex that most examples have, but ``labels`` has not."""
        present = set(labels.cortex)
        return [name for name in self._usual_regions if name not in present]

    @cached_property
    def _usual_regions(self) -> list[str]:
        having = np.mean(
            [np.bincount(own, minlength=len(self.table)) > 0 for own in self.labels], 0
        )
        shares = zip(self.table, having, strict=True)
        return [name for name, share in shares if share > 0.5 and is_cortex(name)]

    def _probabilities(self, registered: Hemisphere) -> Array:
        if self.kind == "vote":
            return self._candidates.prior
        subject = self._scaled(geometry_of(registered))
        if self.kind == "bayes":
            return bayes(self._candidates, subject, self._examples)
        fusion = fuse(self._candidates, subject, self._examples)
        if self.corrector is not None:
            fusion.vote[fusion.contested] = self.corrector.probabilities(fusion.cues, fusion.open)
        return fusion.vote

    def _learn_from_mistakes(self, people: Sequence[Hashable]) -> Corrector | None:
        lessons = [
            self._lesson(j, [k for k, person in enumerate(people) if person == people[j]])
            for j in evenly(range(len(self.labels)), _MOST_LESSONS)
        ]
        cues, open_slots, truth = (np.concatenate(part) for part in zip(*lessons, strict=True))
        return Corrector.fit(cues, open_slots, truth) if len(cues) else None

    def _lesson(self, pupil: int, left_out: list[int]) -> tuple[Array, Array, Array]:
        """One example as other people see it: its cues, and which candidates were right."""
        candidates = CandidateRegions.of(np.delete(self._patches, left_out, axis=1))
        others = np.delete(self._examples, left_out, axis=1)
        fusion: Fusion = fuse(candidates, self._examples[:, pupil], others)
        own = self._patches[fusion.contested, pupil]
        right = as_float((candidates.regions[fusion.contested, :, None] == own[:, None]).sum(2))
        total = right.sum(axis=1, keepdims=True)
        keep = total[:, 0] > 0
        return fusion.cues[keep], fusion.open[keep], right[keep] / total[keep]

    @cached_property
    def _patches(self) -> Index3:
        return patches(self.labels)

    @cached_property
    def _candidates(self) -> CandidateRegions:
        return CandidateRegions.of(self._patches)

    @cached_property
    def _examples(self) -> Array:
        return as_float(self._scaled(self.geometry).transpose(1, 0, 2))

    @cached_property
    def _spread(self) -> Array:
        """Each measure's SD between examples, with a floor for examples that are all alike."""
        between, overall = self.geometry.var(axis=0).mean(axis=0), self.geometry[0].var(axis=0)
        return np.sqrt(between + 0.002 * overall + 1e-12)

    def _scaled(self, geometry: Array) -> Array:
        return geometry / self._spread


def _usual_pieces(labels: Array, regions: int) -> Array:
    """In how many pieces each region usually comes: one for a gyrus, several for a network."""
    grid_edges = edges(icosphere(LEVEL).sphere.faces)
    counts = []
    for index in evenly(list(labels), 5):
        _, region, size = pieces(index, grid_edges)
        # Crumbs in the examples are noise, not anatomy.
        real = size >= np.minimum(0.1 * np.bincount(region, size)[region], len(index) / 1000)
        counts.append(np.bincount(region[real], minlength=regions))
    return np.maximum(np.median(counts, axis=0).astype(int), 1)
