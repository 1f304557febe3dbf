"""The base class of all layouts, which says where one reconstruction's files are.

A *layout* is one tool's way of arranging and naming its files, and a *scan* is one reconstruction
of one person. A hemisphere's *parts* are the four files that registration needs: ``sphere``,
``white``, ``sulc`` and ``curv``.
"""

import glob
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, TypeVar

from ...registration.features import BUILT_IN
from ..descriptions.measures import MeasureDescription, describe_measure
from ..names import bids_name
from ..subject import PARTS, SubjectFiles

CORTEX = "cortex"
"""The name of the region that is a subject's cortex, which is all but the medial wall."""

# The endings that are also looked for in other letter cases.
_ENDING = re.compile(r"(\.(surf|shape|func|label))?\.(gii|mgh|mgz|label)$")


@dataclass(frozen=True, kw_only=True)
class WantedFiles:
    """The optional files to look for, by the names that the user gave.

    Attributes
    ----------
    sphere
        Whether to look for the subject's own sphere.
    labels
        The name of a parcellation.
    features
        The names of maps to register on.
    measures
        The names of maps to resample onto the atlas.
    measure_kinds
        The kind, ``"map"`` or ``"amount"``, of each measure for which the user gave one.
    mask, exclude
        The names of the region to use in registration, and of a region to leave out.
    areas
        The names of regions whose borders are compared between subjects.
    registered
        The name of a sphere that another tool has registered.
    """

    sphere: bool = True
    labels: str | None = None
    features: Sequence[str] = ()
    measures: Sequence[str] = ()
    measure_kinds: Mapping[str, str] = field(default_factory=dict)
    mask: str | None = None
    exclude: str | None = None
    areas: Sequence[str] = ()
    registered: str | None = None


@dataclass(frozen=True)
class NamedScan:
    """One scan of one person, and where it is. Its subclasses know its surfaces or its volumes.

    Attributes
    ----------
    folder
        The folder in or below which the files are.
    participant, session
        BIDS labels, without ``sub-`` and ``ses-``.
    noun
        What a message calls a scan of this class.
    is_bids
        Whether `folder` is the ``anat`` folder of a BIDS dataset.
    """

    noun: ClassVar[str] = "reconstruction"
    is_bids: ClassVar[bool] = False

    folder: Path
    participant: str
    session: str | None

    @property
    def name(self) -> str:
        """The start of the scan's BIDS file names, such as ``sub-01_ses-a``."""
        return bids_name(self.participant, self.session)

    @property
    def unique_path(self) -> str:
        """The path that tells this scan from every other."""
        return str(self.folder)


ScanT = TypeVar("ScanT", bound=NamedScan)
"""Any one class of scans."""


@dataclass(frozen=True)
class Scan(NamedScan):
    """One reconstruction. Each layout has a subclass that knows its file names.

    A method that returns a `Path` does so whether or not the file exists, so that a message about
    a missing file can say where it was expected. ``hemi`` is always ``"L"`` or ``"R"``.
    """

    def part(self, hemi: str, name: str) -> Path:
        """Return the path of the ``sphere``, ``white``, ``sulc`` or ``curv`` file."""
        raise NotImplementedError

    def map(self, hemi: str, name: str) -> Path:
        """Return the path of a per-vertex map, such as thickness."""
        raise NotImplementedError

    def region(self, hemi: str, name: str) -> Path:
        """Return the path of a mask, or of one labelled area."""
        raise NotImplementedError

    def registered(self, hemi: str, name: str) -> Path:
        """Return the path of a sphere that another tool has registered."""
        raise NotImplementedError

    def parcellations(self, hemi: str) -> dict[str, Path]:
        """Return the label files that exist, by the name of their parcellation."""
        raise NotImplementedError

    def labels(self, hemi: str, name: str) -> Path | None:
        """Return the label file of a parcellation, or None if the scan has none."""
        return self.parcellations(hemi).get(name)

    def has(self, hemi: str) -> bool:
        """Return whether any part of this hemisphere exists."""
        return any(_exists(self.part(hemi, name)) for name in PARTS)

    def files(self, hemi: str, wanted: WantedFiles) -> SubjectFiles:
        """Return the paths of a hemisphere's parts and of the wanted files.

        A file that every subject must have is named even if it is missing. Any other missing file
        is None or, in the case of an area, is left out.
        """
        areas = {}
        for name in wanted.areas:
            path = self.region(hemi, name)
            if _exists(path):
                areas[name] = path

        sphere = None
        if wanted.sphere:
            sphere = self.part(hemi, "sphere")
            # A missing sphere can be made, unless another tool's registration started from it.
            if not wanted.registered:
                sphere = existing_or_none(sphere)

        measures = {name: self.map(hemi, name) for name in wanted.measures}
        descriptions = {}
        for name, path in measures.items():
            descriptions[name] = self._describe(hemi, name, path, wanted.measure_kinds.get(name))

        own_features = [name for name in wanted.features if name not in BUILT_IN]
        return SubjectFiles(
            participant=self.participant,
            session=self.session,
            hemi=hemi,
            sphere=sphere,
            white=self.part(hemi, "white"),
            sulc=existing_or_none(self.part(hemi, "sulc")),
            curv=existing_or_none(self.part(hemi, "curv")),
            labels=self.labels(hemi, wanted.labels) if wanted.labels else None,
            maps={name: self.map(hemi, name) for name in own_features},
            measures=measures,
            descriptions=descriptions,
            cortex=self._existing_region(hemi, CORTEX) if measures else None,
            mask=self.region(hemi, wanted.mask) if wanted.mask else None,
            exclude=self._existing_region(hemi, wanted.exclude),
            areas=areas,
        )

    def _describe(self, hemi: str, name: str, path: Path, kind: str | None) -> MeasureDescription:
        """Settle what the measure in a file is, given the kind that the user gave it, if any."""
        if path == self.part(hemi, "curv"):  # The HCP calls it curvature.
            name = "curv"
        return describe_measure(name, path, kind=kind)

    def _existing_region(self, hemi: str, name: str | None) -> Path | None:
        """Return the path of a region, or None if none is named or its file is missing."""
        if not name:
            return None
        return existing_or_none(self.region(hemi, name))


def first_existing(
    paths: Sequence[Path], list_similar: Callable[[Path], Iterable[Path]] | None = None
) -> Path:
    """Return the first of the paths that exists.

    Failing that, return a file that differs from one of them only in the letter case of its
    ending. Failing that too, return the first path.

    For a folder that is too large to search, `list_similar` gives the files that have a path's
    name in any letter case.
    """
    for path in paths:
        if _exists(path):
            return path

    for path in paths:
        for variant in _find_in_any_letter_case(path, list_similar):
            if _exists(variant):
                return variant

    return paths[0]


def _exists(path: Path) -> bool:
    """Return whether a file is there. A broken link counts, so that it is reported."""
    return path.exists() or path.is_symlink()


def existing_or_none(path: Path) -> Path | None:
    """Return the path if its file is there, and else None."""
    return path if _exists(path) else None


def _find_in_any_letter_case(
    path: Path, list_similar: Callable[[Path], Iterable[Path]] | None
) -> list[Path]:
    """Return the files that have this name, with its ending in any letter case."""
    ending = _ENDING.search(path.name)
    if not ending:
        return []

    stem = path.name[: ending.start()]
    if list_similar:
        return [similar for similar in list_similar(path) if similar.name.startswith(stem)]
    ending_pattern = "".join(f"[{letter}{letter.upper()}]" for letter in ending[0])
    return sorted(path.parent.glob(glob.escape(stem) + ending_pattern))
