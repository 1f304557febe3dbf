"""Train on labelled subjects and label new ones, all of which are registered to one atlas.

A new subject is labelled in three steps:

1. On the atlas's working grid, each of a vertex's few candidate regions gets a probability. How
   that is done depends on the classifier's kind.
2. The probabilities are carried to the subject's own mesh. Except in a plain vote, a Markov random
   field then smooths them.
3. Each vertex takes its likeliest region, and stray islands are removed.
"""

import hashlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..defaults import CLASSIFIERS, Kind
from ..geometry.arrays import Array, Index3, as_float
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere
from ..geometry.mesh import edges
from ..messages import abbreviate_list, warn
from ..registration.features import FEATURE_GRID_LEVEL
from .candidates import CandidateRegions, collect_ballots
from .corrector import Corrector
from .evidence import bayes_posterior
from .examples import WORKING_LEVEL, SubjectOnAtlas, extract_geometry
from .field import apply_markov_field, interpolate_probabilities
from .fusion import fuse_labels
from .islands import count_usual_pieces, remove_islands
from .parcellation import Parcellation, Table, is_cortex, merge_tables

MOST_EXAMPLES = 40
"""Training keeps at most this many subjects, which bounds its memory and time."""

# The corrector learns from training subjects that are each labelled from the other people.
_MAX_SUBJECTS_FOR_CORRECTOR = 12
_MIN_PEOPLE_FOR_CORRECTOR = 4

_MAX_SUBJECTS_FOR_COUNTING_PIECES = 5

# This fraction of a measure's variance over the cortex is added to its variance between subjects,
# as a floor for training subjects that are all alike.
_VARIANCE_FLOOR = 0.002

T = TypeVar("T")


def pick_evenly(items: Sequence[T], max_count: int = MOST_EXAMPLES) -> list[T]:
    """Return at most `max_count` of the items, spread evenly over the sequence."""
    count = min(max_count, len(items))
    return [items[i * len(items) // count] for i in range(count)]


@dataclass(frozen=True, eq=False)
class Prediction:
    """A classifier's labels for one hemisphere.

    Attributes
    ----------
    labels : Parcellation
        The regions, on the subject's own mesh.
    confidence : ndarray of shape (n_vertices,)
        The probability, from 0 to 1, that each vertex's label is right. It is taken before the
        Markov random field.
    """

    labels: Parcellation
    confidence: Array


class _SelectedSubject(NamedTuple):
    """A training subject on the atlas, whose scan it is, and a hash of its geometry to sort by."""

    subject: SubjectOnAtlas
    person: Hashable
    digest: bytes


class _CorrectorData(NamedTuple):
    """What the corrector learns from one subject. The fields are :meth:`Corrector.fit`'s inputs."""

    cues: Array
    is_candidate: Array
    truth: Array


@dataclass(frozen=True, eq=False)
class Classifier:
    """Labels subjects that are registered to an atlas. Make one with :meth:`train`.

    Attributes
    ----------
    kind : {"fusion", "bayes", "vote"}
        How the evidence is weighed; see :meth:`train`.
    table : mapping of str to tuple of int
        The regions' names in index order, each with its red, green and blue from 0 to 255.
    labels : ndarray of shape (n_subjects, 40962)
        Each training subject's regions on the atlas's grid, as indices into `table`.
    geometry : ndarray of shape (n_subjects, 10242, 8)
        Each training subject's sulcal depth, curvature, normal and position, on a coarser grid.
    allowed_pieces : ndarray of shape (n_regions,)
        How many connected pieces each region may have in a prediction.
    corrector : Corrector, optional
        The network that corrects the vote. Only ``fusion`` has one, and only if it was trained on
        at least four people.
    keys : mapping of str to int, optional
        By name, the number by which files know each region, as in :class:`Parcellation`.

    Examples
    --------
    The example data have registered spheres, which are called ``lh.sphere.truth``.

    >>> from dataclasses import replace
    >>> from nipype_sd.io import find_subjects, read_labels
    >>> subjects = []
    >>> for files in find_subjects("bids_examples/freesurfer", "L", labels="regions")[:4]:
    ...     files = replace(files, sphere=files.sphere.with_name("lh.sphere.truth"))
    ...     subjects.append((files.read(), read_labels(files.labels)))
    >>> classifier = Classifier.train(subjects[1:], kind="bayes")
    >>> hemisphere, true_labels = subjects[0]
    >>> prediction = classifier.predict(hemisphere)
    >>> print(np.mean(prediction.labels.names == true_labels.names) > 0.9)
    True
    """

    kind: Kind
    table: Table
    labels: Array
    geometry: Array
    allowed_pieces: Array
    corrector: Corrector | None = None
    keys: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def train(
        cls,
        subjects: Iterable[tuple[Hemisphere, Parcellation]],
        kind: Kind = CLASSIFIERS[0],
        people: Sequence[Hashable] | None = None,
    ) -> "Classifier":
        """Train a classifier on labelled hemispheres.

        It warns of any region of cortex that is too small or too rare to be learned.

        Parameters
        ----------
        subjects : iterable of (Hemisphere, Parcellation)
            Hemispheres whose spheres are registered to one atlas, each with labels on its own
            mesh. They are taken one at a time, in any order, and at most 40 are kept. Their
            regions are matched by name.
        kind : {"fusion", "bayes", "vote"}, default "fusion"
            ``vote`` is the spatial prior alone. ``bayes`` adds the likelihood of local geometry
            and a Markov random field. ``fusion`` weighs each training subject by its local
            likeness to the new one, corrects that vote by a learned model, and ends with the same
            field.
        people : sequence, optional
            Whose each hemisphere is, if some person has several. By default, each is another's.

        Returns
        -------
        classifier : Classifier
            The trained classifier.

        Raises
        ------
        ValueError
            If `kind` is unknown, there is no subject, a subject's labels do not fit its mesh, or
            `people` is not as long as `subjects`.
        """
        if kind not in CLASSIFIERS:
            raise ValueError(f"The kind must be one of {', '.join(CLASSIFIERS)}, not {kind!r}.")

        selection, cortex_regions = _select_training_subjects(subjects, people)
        if not selection:
            raise ValueError("Training needs at least one labelled subject.")
        parcellations = [selected.subject.labels for selected in selection]
        _warn_of_lost_regions(cortex_regions, parcellations)

        table, keys = merge_tables(parcellations)
        labels = np.array([parcellation.indexed_by(table) for parcellation in parcellations])
        geometry = np.array([selected.subject.geometry for selected in selection])

        grid_edges = edges(icosphere(FEATURE_GRID_LEVEL).sphere.faces)
        sample_of_labels = pick_evenly(list(labels), _MAX_SUBJECTS_FOR_COUNTING_PIECES)
        allowed_pieces = count_usual_pieces(sample_of_labels, grid_edges, len(table))
        classifier = cls(kind, table, labels, geometry, allowed_pieces, keys=keys)

        selected_people = [selected.person for selected in selection]
        if kind == "fusion" and len(set(selected_people)) >= _MIN_PEOPLE_FOR_CORRECTOR:
            return replace(classifier, corrector=classifier._train_corrector(selected_people))
        return classifier

    def predict(self, registered: Hemisphere) -> Prediction:
        """Label a hemisphere.

        Parameters
        ----------
        registered : Hemisphere
            A hemisphere whose sphere is registered to the training subjects' atlas.

        Returns
        -------
        prediction : Prediction
            The labels on the hemisphere's own mesh, and the confidence in each.
        """
        mesh = registered.sphere
        mesh_on_grid = icosphere(WORKING_LEVEL).sphere.locate(mesh.vertices)
        regions, probabilities = interpolate_probabilities(
            mesh_on_grid, self._candidates.regions, self._probabilities_on_grid(registered)
        )

        if self.kind == "vote":
            beliefs = probabilities
        else:
            beliefs = apply_markov_field(mesh.faces, regions, probabilities)

        best_slot = beliefs.argmax(axis=1)
        labels = regions[np.arange(len(regions)), best_slot]
        labels = remove_islands(labels, edges(mesh.faces), self.allowed_pieces)

        # Where an island went to a region that was not a candidate there, the confidence is 0.
        is_chosen = regions == labels[:, None]
        confidence = np.einsum("vk,vk->v", probabilities, is_chosen).clip(0, 1)
        return Prediction(Parcellation(labels, self.table, self.keys), as_float(confidence))

    def lacking(self, labels: Parcellation) -> list[str]:
        """List the regions of cortex that most training subjects have, but a parcellation has not.

        Parameters
        ----------
        labels : Parcellation
            One hemisphere's labels, such as a prediction's.

        Returns
        -------
        names : list of str
            The missing regions, in the order of `table`.
        """
        present = set(labels.cortex)
        return [name for name in self._usual_regions if name not in present]

    @cached_property
    def _usual_regions(self) -> list[str]:
        """Return the regions of cortex that more than half of the training subjects have."""
        n_regions = len(self.table)
        has_region = [np.bincount(labels, minlength=n_regions) > 0 for labels in self.labels]
        frequencies = np.mean(has_region, axis=0)
        return [
            name
            for name, frequency in zip(self.table, frequencies, strict=True)
            if frequency > 0.5 and is_cortex(name)
        ]

    def _probabilities_on_grid(self, registered: Hemisphere) -> Array:
        """Return each candidate region's probability (n_vertices, n_slots) on the working grid."""
        if self.kind == "vote":
            return self._candidates.prior

        geometry = extract_geometry(registered) / self._geometry_sd
        if self.kind == "bayes":
            return bayes_posterior(self._candidates, geometry, self._training_geometry)

        fusion = fuse_labels(self._candidates, geometry, self._training_geometry)
        probabilities = fusion.vote
        if self.corrector is not None:
            corrected = self.corrector.probabilities(fusion.cues, fusion.is_candidate)
            probabilities[fusion.contested] = corrected
        return probabilities

    def _train_corrector(self, people: Sequence[Hashable]) -> Corrector | None:
        """Train a corrector on the vote's mistakes, or return None if no vertex is contested.

        `people` says whose each training subject is.
        """
        by_subject = []
        for subject in pick_evenly(range(len(self.labels)), _MAX_SUBJECTS_FOR_CORRECTOR):
            same_person = [i for i, person in enumerate(people) if person == people[subject]]
            by_subject.append(self._label_from_others(subject, left_out=same_person))

        cues = np.concatenate([data.cues for data in by_subject])
        if len(cues) == 0:
            return None
        is_candidate = np.concatenate([data.is_candidate for data in by_subject])
        truth = np.concatenate([data.truth for data in by_subject])
        return Corrector.fit(cues, is_candidate, truth)

    def _label_from_others(self, subject: int, left_out: list[int]) -> _CorrectorData:
        """Let all but the `left_out` vote on a training subject, and mark the right candidates."""
        candidates = CandidateRegions.from_ballots(np.delete(self._ballots, left_out, axis=1))
        others_geometry = np.delete(self._training_geometry, left_out, axis=1)
        fusion = fuse_labels(candidates, self._training_geometry[:, subject], others_geometry)

        # A candidate is right as far as the subject's own ballots at that vertex are for it.
        true_ballots = self._ballots[fusion.contested, subject]
        is_match = candidates.regions[fusion.contested, :, None] == true_ballots[:, None]
        n_matches = as_float(is_match.sum(axis=2))
        total_matches = n_matches.sum(axis=1, keepdims=True)

        # Nothing can be learned where no candidate is right.
        is_usable = total_matches[:, 0] > 0
        return _CorrectorData(
            cues=fusion.cues[is_usable],
            is_candidate=fusion.is_candidate[is_usable],
            truth=n_matches[is_usable] / total_matches[is_usable],
        )

    @cached_property
    def _ballots(self) -> Index3:
        """Return the regions (n_vertices, n_subjects, 8) that the training subjects vote for."""
        return collect_ballots(self.labels)

    @cached_property
    def _candidates(self) -> CandidateRegions:
        """Return the few regions that each vertex of the working grid could belong to."""
        return CandidateRegions.from_ballots(self._ballots)

    @cached_property
    def _training_geometry(self) -> Array:
        """Return `geometry` in units of its SD, and in the shape (n_vertices, n_subjects, 8)."""
        return as_float((self.geometry / self._geometry_sd).transpose(1, 0, 2))

    @cached_property
    def _geometry_sd(self) -> Array:
        """Return the SD (8,) between training subjects of each column of `geometry`."""
        variance_between_subjects = self.geometry.var(axis=0).mean(axis=0)
        variance_over_cortex = self.geometry[0].var(axis=0)
        return np.sqrt(variance_between_subjects + _VARIANCE_FLOOR * variance_over_cortex + 1e-12)


def _select_training_subjects(
    subjects: Iterable[tuple[Hemisphere, Parcellation]], people: Sequence[Hashable] | None
) -> tuple[list[_SelectedSubject], set[str]]:
    """Resample the subjects onto the atlas one at a time, and keep a bounded number of them.

    Those with the lowest hashes are kept, sorted by hash, so the order of `subjects` does not
    matter. Also return the regions of cortex that any subject has, whether it is kept or not.
    """
    people_and_subjects: Iterable[tuple[Hashable, tuple[Hemisphere, Parcellation]]]
    if people is None:
        people_and_subjects = enumerate(subjects)
    else:
        people_and_subjects = zip(people, subjects, strict=True)

    selection: list[_SelectedSubject] = []
    cortex_regions: set[str] = set()
    for person, (hemisphere, labels) in people_and_subjects:
        cortex_regions.update(labels.cortex)
        subject = SubjectOnAtlas.from_hemisphere(hemisphere, labels)
        digest = hashlib.sha256(subject.geometry.data).digest()

        selection.append(_SelectedSubject(subject, person, digest))
        selection.sort(key=lambda selected: selected.digest)
        del selection[MOST_EXAMPLES:]

    return selection, cortex_regions


def _warn_of_lost_regions(cortex_regions: set[str], parcellations: Iterable[Parcellation]) -> None:
    """Warn of the regions that have no vertex in any of the parcellations on the atlas's grid."""
    lost_regions = set(cortex_regions)
    for parcellation in parcellations:
        lost_regions.difference_update(parcellation.cortex)

    if lost_regions:
        warn(
            "These regions are too small or too rare to be learned: "
            f"{abbreviate_list(sorted(lost_regions))}."
        )
