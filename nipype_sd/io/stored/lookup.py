"""Find the current outputs that answer a reader's request.

What a request leaves open, such as the space or the smoothing, is settled by the last group run.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...defaults import HEMIS, VOLUME
from ...errors import InputError
from ...messages import abbreviate_list
from ..names import bids_label
from ..spaces import FSAVERAGE, Space
from ..standard.parcellations import annotation_name, parcellation_entities
from .derivatives import (
    ASYMMETRY_HEMI,
    method_label,
    read_group_settings,
    seg_entity,
    smoothing_label,
)
from .entries import Entry, FolderRecord
from .outputs import Role
from .record import GROUP

# Not every group run makes these tables. Its settings list those that it made, by these names.
_OPTIONAL_TABLES = {
    Role.CV_SUBJECTS: "scores",
    Role.CV_STRUCTURES: "structures",
    Role.BORDERS: "borders",
}
_TABLES_BY_PARCELLATION = (Role.CV_SUBJECTS, Role.CV_STRUCTURES, Role.REGIONS, Role.REGIONS_WIDE)


class Mesh(NamedTuple):
    """A common mesh, as an `OutputKey` has it. The atlas's own has no density."""

    space: str
    density: str | None


class Lookup:
    """The choices that all of a folder's readers share.

    Attributes
    ----------
    record : FolderRecord
        The folder's record.
    """

    def __init__(self, folder: Path) -> None:
        """Read the folder's record."""
        self.record = FolderRecord(folder)
        self._folder = folder
        self._settings = {
            domain: read_group_settings(folder, domain) for domain in self.record.domains
        }
        self._presence_of_meshes: dict[tuple[str, Mesh], bool] = {}

    # Settling what a request leaves open

    def choose_domain(self, hemi: str | None) -> str:
        """Return the volume if the folder is of volumes, and else what `choose_hemi` does."""
        if VOLUME not in self.record.domains:
            return self.choose_hemi(hemi)
        if hemi is not None:
            raise InputError(f"{self._folder}: has volumes, and no hemispheres. Leave hemi out.")
        return VOLUME

    def choose_hemi(self, hemi: str | None) -> str:
        """Return a hemisphere that the folder has: the one given, or else its only one."""
        hemis = self.record.domains
        if VOLUME in hemis:
            raise InputError(
                f"{self._folder}: has volumes, and no surfaces. Read them with Results.image."
            )
        if hemi is None and len(hemis) == 1:
            return hemis[0]
        if hemi not in hemis:
            raise InputError(
                f"{self._folder}: has hemispheres {abbreviate_list(hemis)}. Give one as hemi."
            )
        return str(hemi)

    def choose_mesh_hemi(self, hemi: str | None) -> str:
        """Return the hemisphere on whose mesh the maps of `hemi` lie. Asymmetry is on the left."""
        return self.choose_hemi(HEMIS[0] if hemi == ASYMMETRY_HEMI else hemi)

    def choose_atlas(self, domain: str) -> str:
        """Return the name of the last group run's atlas, or with none the last run's."""
        return str(self._settings[domain].get("Space") or self.record.last_atlas_name(domain))

    def choose_method(self, hemi: str) -> str:
        """Return the ``desc`` of the last group run's spheres, or "" if there was no such run."""
        return method_label(self._settings[hemi])

    def choose_mesh(self, domain: str, space: str | None) -> Mesh:
        """Return the mesh that a space's name means, which for None is the atlas's own."""
        atlas_name = self.choose_atlas(domain)
        if space is None or (space == atlas_name and space != FSAVERAGE):
            return Mesh(atlas_name, None)

        standard = Space.parse(space)
        mesh = Mesh(standard.name, standard.density)
        # As the atlas, fsaverage has maps on 10,242 vertices, whose names give no density.
        may_mean_atlas = atlas_name == FSAVERAGE and space in (FSAVERAGE, "fsaverage5")
        if may_mean_atlas and not self._has_mesh(domain, mesh):
            return Mesh(atlas_name, None)
        return mesh

    def _has_mesh(self, hemi: str, mesh: Mesh) -> bool:
        """Return whether the folder has any map on a standard mesh."""
        if (hemi, mesh) not in self._presence_of_meshes:  # Each subject's sphere asks this.
            entries = self.record.find(hemi, Role.MEAN_AREA, GROUP, **mesh._asdict())
            entries += self.record.find(hemi, Role.MEASURE, **mesh._asdict())
            self._presence_of_meshes[hemi, mesh] = bool(entries)
        return self._presence_of_meshes[hemi, mesh]

    def choose_parcellation(
        self, entries: Sequence[Entry], domain: str, name: str | None
    ) -> list[Entry]:
        """Return the entries of the parcellation with this name, or by default of the likeliest."""
        available = {entry.key.parcellation for entry in entries}
        if name:
            candidates = _list_meanings(name, available)
        else:
            candidates = self.rank_parcellations(entries, domain)

        for candidate in candidates:
            if candidate in available:
                return [entry for entry in entries if entry.key.parcellation == candidate]
        return []

    def rank_parcellations(self, entries: Sequence[Entry], domain: str) -> list[str]:
        """Return the entries' parcellations, with "" for none, and with the default one first.

        Those of the last group run come first, then those that are current, and among equals the
        cohort's own before the standard ones.
        """
        settings = self._settings[domain]
        of_last_run = set(settings.get("Parcellations", ()))
        if settings.get("Parcellation"):
            of_last_run.add(seg_entity(settings["Parcellation"]))
        elif settings.get("Measures"):
            of_last_run.add("")
        current = {entry.key.parcellation for entry in self.record.keep_current(entries)}

        def rank(entities: str) -> tuple[bool, bool, bool, bool, str]:
            """Return what a parcellation is sorted by."""
            is_own = entities.startswith("seg-")
            is_whole_hemisphere = not entities
            return (
                entities not in of_last_run,
                entities not in current,
                is_whole_hemisphere,
                not is_own,
                entities,
            )

        return sorted({entry.key.parcellation for entry in entries}, key=rank)

    # Finding entries

    def find_maps(
        self, measure: str, hemi: str, space: str | None, fwhm: float | None
    ) -> list[Entry]:
        """Return the subjects' maps of a measure at one smoothing. `hemi` may be ``LR``."""
        mesh_hemi = self.choose_mesh_hemi(hemi)
        mesh = self.choose_mesh(mesh_hemi, space)
        label = bids_label(measure)
        entries = self.record.find(hemi, Role.MEASURE, measure=label, **mesh._asdict())

        settings = self._settings[mesh_hemi]
        if fwhm is None and label in map(bids_label, settings.get("Measures", ())):
            fwhm = settings["FWHM"] or 0
        if fwhm is not None:
            return [entry for entry in entries if entry.key.desc == smoothing_label(fwhm)]

        current_entries = self.record.keep_current(entries)
        path_by_smoothing = {entry.key.desc: Path(entry.output.path) for entry in current_entries}
        if len(path_by_smoothing) > 1:
            names = abbreviate_list(path.name for path in path_by_smoothing.values())
            raise InputError(
                f"{self._folder}: has several such files: {names}. Say which, as with fwhm."
            )
        return entries

    def find_rows(self, role: Role, domain: str, parcellation: str | None) -> list[Entry]:
        """Return the subjects' entries that have their rows of a table."""
        settings = self._settings[domain]
        is_lacking = role in _OPTIONAL_TABLES and (
            _OPTIONAL_TABLES[role] not in settings.get("Tables", ())
        )
        if is_lacking and not parcellation:
            parcellation = find_scored_parcellation(self.record, domain, settings)
            if parcellation is None or role == Role.BORDERS:
                return []

        if role == Role.REGISTRATION:
            return self.record.find(domain, role, space=self.choose_atlas(domain))
        entries = self.record.find(domain, role)
        if role in _TABLES_BY_PARCELLATION:
            return self.choose_parcellation(entries, domain, parcellation)
        return entries

    def find_atlas_files(self, role: Role, domain: str, space: str | None) -> list[Entry]:
        """Return the atlas's current files of a role, on its own mesh or on a standard one."""
        mesh = self.choose_mesh(domain, space)
        wanted = mesh._asdict() if mesh.density else {"space": None, "density": None}
        # The participant level lists them in each subject's part.
        entries = self.record.find(domain, role, **wanted)
        entries += self.record.find(domain, role, GROUP, **wanted)

        atlas_name = self.choose_atlas(domain)
        entry_by_path = {}
        for entry in self.record.keep_current(entries):
            if entry.run.atlas_name == atlas_name:
                entry_by_path[entry.output.path] = entry
        return [entry for entry in entry_by_path.values() if self.record.exists(entry)]

    def find_group_files(self, role: Role, domain: str, **wanted: Any) -> list[Entry]:
        """Return the cohort's current files of a role whose keys have the `wanted` fields."""
        entries = self.record.keep_current(self.record.find(domain, role, GROUP, **wanted))
        return [entry for entry in entries if self.record.exists(entry)]


def find_scored_parcellation(
    record: FolderRecord, domain: str, settings: Mapping[str, Any]
) -> str | None:
    """Return the name of the labels whose earlier cross-validation still stands, if there are any.

    `settings` are those of the last group run. If that neither built an atlas nor trained a
    classifier, as when it only gathered, the scores of the atlas's classifier are still its own.
    """
    if settings.get("Parcellation") or settings.get("Rounds") is not None:
        return None
    entries = record.keep_current(record.find(domain, Role.CV_SUBJECTS, GROUP))
    for entry in reversed(entries):
        if entry.run.atlas_name == settings.get("Space") and record.exists(entry):
            return entry.key.parcellation.removeprefix("seg-")
    return None


def _list_meanings(name: str, available: set[str]) -> list[str]:
    """Return the entities that a user's name for a parcellation may mean, the likeliest first."""
    standard = parcellation_entities(name)
    meanings = [seg_entity(name), name, standard]
    for entities in sorted(available):
        if annotation_name(entities) == annotation_name(standard):
            meanings.append(entities)
    return meanings
