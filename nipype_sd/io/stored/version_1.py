"""Infer the record of an output folder of version 1, which kept none, from its files.

The files' names say what they are. A sphere's sidecar says which atlas the subject was registered
to, and its provenance what the last run read. Whatever those leave open is taken to be current.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from ...errors import InputError
from ...messages import warn
from ..formats.tables import read_json
from ..names import bids_label, parse_entities
from ..spaces import FSAVERAGE
from .atlas import atlas_fingerprint
from .derivatives import (
    ASYMMETRY_HEMI,
    MSMSULC,
    method_label,
    read_group_settings,
    scan_folder,
    sidecar_path,
    smoothing_label,
)
from .outputs import Output, OutputKey, Role, read_scans
from .record import EARLIER_ATLAS, GROUP, REGISTRATION_SETTINGS, InputFile, Run, fingerprint_members

_TABLE_ROLE_BY_ENDING = {
    "_registration.tsv": Role.REGISTRATION,
    "_desc-cv_subjects.tsv": Role.CV_SUBJECTS,
    "_desc-cv_structures.tsv": Role.CV_STRUCTURES,
    "_borders.tsv": Role.BORDERS,
    "_regions.tsv": Role.REGIONS,
    "_desc-regions_wide.tsv": Role.REGIONS_WIDE,
}
"""The tables that have rows for each subject."""

_GROUP_ROLE_BY_ENDING = {
    **_TABLE_ROLE_BY_ENDING,
    "_histogram.tsv": Role.T_HISTOGRAM,
    "_subjects.tsv": Role.STACK_TABLE,
    ".func.gii": Role.STACK,
    "_whitearea.shape.gii": Role.MEAN_AREA,
    "_depth.shape.gii": Role.FOLDING_MAP,
    "_curvature.shape.gii": Role.FOLDING_MAP,
    ".shape.gii": Role.GROUP_MAP,
}
_ATLAS_ROLE_BY_ENDING = {
    "_atlas.npz": Role.ATLAS,
    "_white.surf.gii": Role.MEAN_SHAPE,
    "_dseg.label.gii": Role.ATLAS_LABELS,
}
_SUBJECT_ROLE_BY_ENDING = {
    **_TABLE_ROLE_BY_ENDING,
    "_sphere.json": Role.REGISTRATION,
    "_sphere.surf.gii": Role.SPHERE,
    "_dseg.label.gii": Role.LABELS,
    ".shape.gii": Role.MEASURE,
}

_ENDING_OF_AMOUNT = re.compile("(area|volume|^va)(pial|mid|white|midthickness)?$", re.IGNORECASE)


class Version1Hemisphere:
    """One hemisphere's files in a folder of version 1, or those that a later record leaves out.

    Parameters
    ----------
    folder : Path
        The output folder.
    hemi : {"L", "R"}
        The hemisphere.
    has_group_part : bool
        True if the cohort's files are in the record, and so say nothing of version 1's subjects.
    """

    def __init__(self, folder: Path, hemi: str, *, has_group_part: bool) -> None:
        """Read nothing yet."""
        self._folder = folder
        self._hemi = hemi
        self._has_group_part = has_group_part
        self._atlas_fingerprints: dict[str, str | None] = {}

    def list_scans(self) -> set[str]:
        """Return the names of the scans that have a folder, or rows in the cohort's tables."""
        scans = set(self._group_rows_by_scan)
        for pattern in ("sub-*/anat", "sub-*/ses-*/anat"):
            for anat_folder in self._folder.glob(pattern):
                scans.add("_".join(anat_folder.parent.relative_to(self._folder).parts))
        return scans

    def infer_subject_runs(self, scan: str, *, with_inputs: bool) -> list[Run]:
        """Return a run for each atlas that a scan has outputs of, the latest last.

        With `with_inputs`, each output is taken to be made from all that its last run read.
        """
        provenance = self._read_last_provenance(scan)
        settings = provenance.get("Settings", {})
        own_outputs = self._list_own_outputs(scan)
        targets = self._read_targets(own_outputs)
        last_atlas = (
            settings.get("Space") or self._settings.get("Space") or min(targets, default="")
        )

        outputs = self._choose_outputs(scan, own_outputs, targets, provenance.get("Level"))
        inputs = {}
        if with_inputs:
            for path, sha256 in provenance.get("Inputs", {}).items():
                inputs[Path(path).name] = InputFile(path, sha256)

        # A name gives the atlas only of what lies on that atlas's own mesh or sphere.
        outputs_by_atlas = defaultdict(list)
        for output in outputs:
            is_on_atlas = output.key.space in targets and not output.key.density
            atlas_name = output.key.space if is_on_atlas else last_atlas
            is_from_last_run = PurePosixPath(output.path).name in provenance.get("Outputs", ())
            if is_on_atlas and output.key.role == Role.MEASURE and not is_from_last_run:
                output = self._check_earlier_map(output)
            outputs_by_atlas[str(atlas_name)].append(replace(output, inputs=tuple(inputs)))

        runs = []
        for atlas_name in sorted(outputs_by_atlas, key=lambda name: name == last_atlas):
            run = Run(
                atlas_name=atlas_name,
                atlas=self._identify_atlas(atlas_name, targets.get(atlas_name)),
                registration=_select_registration_settings(settings, atlas_name),
                inputs=inputs,
                outputs=outputs_by_atlas[atlas_name],
                is_inferred=True,
            )
            runs.append(run)
        return runs

    def infer_group_runs(self, recorded_paths: Collection[str]) -> list[Run]:
        """Return a run for each atlas, with its and the cohort's files but for those recorded."""
        outputs_by_atlas = defaultdict(list)
        for atlas_folder in sorted(self._folder.glob("tpl-*")):
            for output in self._list_outputs(atlas_folder, _ATLAS_ROLE_BY_ENDING):
                if output.path not in recorded_paths:
                    outputs_by_atlas[atlas_folder.name.removeprefix("tpl-")].append(output)

        last_atlas = self._settings.get("Space", "")
        for output in self._group_outputs:
            is_on_atlas = output.key.space and not output.key.density
            atlas_name = output.key.space if is_on_atlas else last_atlas
            outputs_by_atlas[str(atlas_name)].append(self._with_members(output))

        runs = []
        for atlas_name in sorted(outputs_by_atlas, key=lambda name: name == last_atlas):
            run = Run(
                atlas_name=atlas_name,
                atlas=self._fingerprint_stored_atlas(atlas_name),
                registration=_select_registration_settings(self._settings, atlas_name),
                inputs={},
                outputs=outputs_by_atlas[atlas_name],
                is_inferred=True,
            )
            runs.append(run)
        return runs

    # The cohort's files

    @cached_property
    def _settings(self) -> dict[str, Any]:
        """The last group run's settings, which are empty if there was none."""
        return read_group_settings(self._folder, self._hemi)

    @cached_property
    def _group_outputs(self) -> list[Output]:
        """The files in ``group``, without the registration tables of earlier methods."""
        if self._has_group_part:
            return []

        outputs = self._list_outputs(self._folder / GROUP, _GROUP_ROLE_BY_ENDING)
        # A table's name has its method, so one atlas may have several. The newest is meant.
        tables = [output for output in outputs if output.key.role == Role.REGISTRATION]
        tables.sort(key=lambda table: table.key.desc == method_label(self._settings))
        last_table_by_atlas = {table.key.space: table for table in tables}
        earlier_tables = set(tables) - set(last_table_by_atlas.values())
        return [output for output in outputs if output not in earlier_tables]

    @cached_property
    def _scans_by_table(self) -> dict[OutputKey, set[str]]:
        """The scans that have rows in each of the cohort's tables."""
        scans_by_table = {}
        for output in self._group_outputs:
            if output.key.role in (Role.STACK_TABLE, *_TABLE_ROLE_BY_ENDING.values()):
                scans_by_table[output.key] = _read_scans_if_sound(self._folder / output.path)
        return scans_by_table

    @cached_property
    def _group_rows_by_scan(self) -> dict[str, list[Output]]:
        """For each scan, the cohort's tables and stacks that it is in, as outputs of its own."""
        outputs_by_scan = defaultdict(list)
        for output in self._group_outputs:
            if output.key.role == Role.STACK:
                scans = self._scans_by_table.get(output.key._replace(role=Role.STACK_TABLE), set())
            elif output.key.role in _TABLE_ROLE_BY_ENDING.values():
                scans = self._scans_by_table[output.key]
            else:
                continue
            for scan in scans:
                own_output = replace(output, key=output.key.of_members())
                outputs_by_scan[scan].append(_with_kind(own_output))
        return dict(outputs_by_scan)

    def _with_members(self, output: Output) -> Output:
        """Return one of the cohort's files with the fingerprint of its subjects, if it has any."""
        table_key = output.key
        if output.key.role in (Role.STACK, Role.GROUP_MAP):
            table_key = output.key._replace(role=Role.STACK_TABLE, statistic=None)
        if table_key not in self._scans_by_table:
            return output

        # An inferred output's own fingerprint is empty.
        members = fingerprint_members(dict.fromkeys(self._scans_by_table[table_key], ""))
        return replace(output, members=members)

    # A subject's files

    def _list_own_outputs(self, scan: str) -> list[Output]:
        """Return the files in a scan's folder that readers look up."""
        anat_folder = scan_folder(self._folder, scan) / "anat"
        outputs = []
        for output in self._list_outputs(anat_folder, _SUBJECT_ROLE_BY_ENDING):
            key = output.key
            if key.role in (Role.SPHERE, Role.REGISTRATION):
                is_wanted = key.space is not None and key.desc != MSMSULC
            elif key.role == Role.MEASURE:  # Strain and confidence have another desc.
                is_wanted = key.space is not None and (key.desc or "fwhm").startswith("fwhm")
            else:
                is_wanted = True
            if is_wanted:
                outputs.append(_with_kind(output))
        return outputs

    def _read_targets(self, own_outputs: Iterable[Output]) -> dict[str, str | None]:
        """Return, by the name of each atlas that a scan was registered to, its hash of that."""
        sidecars = [output for output in own_outputs if output.key.role == Role.REGISTRATION]
        # Where several methods were used, the last group run's comes last, and so counts.
        sidecars.sort(key=lambda sidecar: sidecar.key.desc == method_label(self._settings))

        targets = {}
        for sidecar in sidecars:
            content = _read_json_object(self._folder / sidecar.path)
            if "Quality" in content:  # A sphere that was only carried into a space has none.
                targets[str(sidecar.key.space)] = content.get("Target")
        return targets

    def _choose_outputs(
        self, scan: str, own_outputs: Iterable[Output], atlases: Collection[str], level: str | None
    ) -> list[Output]:
        """Return a scan's own files, and its rows of the cohort's where those are the later."""
        output_by_key = {output.key: output for output in self._group_rows_by_scan.get(scan, [])}
        for output in own_outputs:
            if output.key.role == Role.REGISTRATION and output.key.space not in atlases:
                continue
            # The group level wrote each subject's maps, but no table of its own.
            if level == "participant" or output.key.role == Role.MEASURE:
                output_by_key[output.key] = output
            else:
                output_by_key.setdefault(output.key, output)
        return list(output_by_key.values())

    def _read_last_provenance(self, scan: str) -> dict[str, Any]:
        """Read the provenance that a scan's last run wrote, which is empty if there is none."""
        person, _, _ = scan.partition("_")
        log_folder = self._folder / "logs" / person
        paths = list(log_folder.glob(f"{scan}_hemi-{self._hemi}_*_provenance.json"))
        if not paths:
            return {}
        return _read_json_object(max(paths, key=lambda path: path.stat().st_mtime_ns))

    # Atlases

    def _check_earlier_map(self, output: Output) -> Output:
        """Return a map that its subject's last run did not make, marked if its atlas is in doubt.

        The subject's sphere then says nothing of it. Its sidecar names the atlas if it is of this
        version, and otherwise only the files' times can tell.
        """
        atlas_name = str(output.key.space)
        stored_atlas = self._fingerprint_stored_atlas(atlas_name)
        if stored_atlas in (None, FSAVERAGE) or output.key.domain == ASYMMETRY_HEMI:
            return output

        path = self._folder / output.path
        target = _read_json_object(sidecar_path(path)).get("Target")
        if target is not None:
            return output if target == stored_atlas else output.marked_stale(EARLIER_ATLAS)

        is_older = path.stat().st_mtime < self._atlas_path(atlas_name).stat().st_mtime
        last_measures = [bids_label(name) for name in self._settings.get("Measures", ())]
        last_smoothing = smoothing_label(self._settings.get("FWHM") or 0)
        is_of_last_group_run = (
            output.key.measure in last_measures and output.key.desc == last_smoothing
        )
        return replace(output, is_unverified=is_older and not is_of_last_group_run)

    def _atlas_path(self, atlas_name: str) -> Path:
        """Return where the folder's atlas of this name is, if it has one."""
        name = f"tpl-{atlas_name}"
        return self._folder / name / f"{name}_hemi-{self._hemi}_atlas.npz"

    def _identify_atlas(self, atlas_name: str, target: str | None) -> str | None:
        """Return the fingerprint of the atlas whose hash in a sphere's sidecar is `target`."""
        if atlas_name == FSAVERAGE or target in (None, self._group_targets.get(atlas_name)):
            return self._fingerprint_stored_atlas(atlas_name)
        return target

    @cached_property
    def _group_targets(self) -> dict[str, str | None]:
        """By its name, the hash of each atlas in the sphere of one of its group run's subjects."""
        targets = {}
        for key, scans in self._scans_by_table.items():
            if key.role == Role.REGISTRATION and scans:
                targets_of_scan = self._read_targets(self._list_own_outputs(min(scans)))
                targets[str(key.space)] = targets_of_scan.get(str(key.space))
        return targets

    def _fingerprint_stored_atlas(self, atlas_name: str) -> str | None:
        """Return the fingerprint of the folder's atlas of this name, or None if it has none."""
        if atlas_name not in self._atlas_fingerprints:
            path = self._atlas_path(atlas_name)
            try:
                fingerprint = atlas_fingerprint(path, self._hemi, atlas_name)
            except InputError:
                fingerprint = None
            self._atlas_fingerprints[atlas_name] = fingerprint
        return self._atlas_fingerprints[atlas_name]

    def _list_outputs(self, folder: Path, role_by_ending: Mapping[str, Role]) -> list[Output]:
        """Return this hemisphere's files in a folder, each in the role of its name's ending."""
        outputs = []
        for path in sorted(folder.glob("[!.]*")):
            entities = parse_entities(path.name)
            hemi = ASYMMETRY_HEMI if entities.get("meas") == "asymmetry" else entities.get("hemi")
            roles = [role for ending, role in role_by_ending.items() if path.name.endswith(ending)]
            if roles and hemi in (self._hemi, ASYMMETRY_HEMI):
                inner_path = PurePosixPath(path.relative_to(self._folder).as_posix())
                outputs.append(Output.from_path(inner_path, roles[0], self._hemi))
        return outputs


def _with_kind(output: Output) -> Output:
    """Return a subject's output with its kind if it is a measure, which version 1 told by name."""
    if output.key.role != Role.MEASURE:
        return output
    was_shared_out = _ENDING_OF_AMOUNT.search(str(output.key.measure))
    is_amount = was_shared_out and output.key.domain != ASYMMETRY_HEMI
    return replace(output, kind="amount" if is_amount else "map")


def _select_registration_settings(
    settings: Mapping[str, Any], atlas_name: str
) -> dict[str, Any] | None:
    """Return the settings that shaped a registration, or None if they are of another atlas."""
    if settings.get("Space") != atlas_name:
        return None
    return {name: settings.get(name) for name in REGISTRATION_SETTINGS}


def _read_json_object(path: Path) -> dict[str, Any]:
    """Read a JSON object. A damaged file says nothing, so it counts as an empty one."""
    try:
        content = read_json(path)
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _read_scans_if_sound(table: Path) -> set[str]:
    """Read the scans that have rows in a table. One damaged table must not close the folder."""
    try:
        return set(read_scans(table))
    except InputError as error:
        warn(str(error))
        return set()
