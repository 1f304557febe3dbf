"""The output's ``logs`` folder: what each subject's results were made from, and who was skipped.

A subject's *provenance* has its last run's software versions and settings, and a hash of every
input and of every output that the folder's record lists. Its results are *up to date* if the
stored provenance equals the present one. The group has a provenance too, which covers everyone's.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ..io.atomic import remove_partial, write_bytes
from ..io.formats.tables import read_json, write_json
from ..io.hashes import file_hash
from ..io.spaces import FSAVERAGE
from ..io.stored.atlas import hash_atlas, read_atlas
from ..io.stored.derivatives import ScanFiles, log_path, sidecar_path
from ..io.stored.record import GROUP, REGISTRATION_SETTINGS, part_path, read_part
from ..versions import software_versions
from ..workflows.plan import AnyPlan, HemispherePlan
from .passed_checks import TEMPLATES, hash_json

# These entries of a plan's record depend on who else is in the run, not on the subject.
_COHORT_ENTRIES = ("Skipped", "MadeSpheres")

# The one entry of a provenance that cannot be worked out again from the files.
_WARNINGS = "Warnings"

# A group run takes results of either level, and writes the atlas's files itself.
_NOT_FOR_GATHERING = {"Level", "AtlasOutputs"}

_SUFFIXES_WITH_SIDECAR = (".gii", ".nii", ".nii.gz", ".tsv")

# What reading raises if a provenance, a part of the record or a result is missing or bad.
_ERRORS_OF_DAMAGE = (OSError, ValueError, LookupError)


class Provenance:
    """The present and the stored provenance of one domain's subjects.

    In the methods, `position` is a subject's position in the plan.
    """

    def __init__(self, level: str, plan: AnyPlan) -> None:
        """Read nothing yet."""
        self._level = level
        self._plan = plan

    def read(self, position: int) -> dict[str, Any]:
        """Return a subject's stored provenance, which is empty if it is missing or damaged."""
        return _read_json_object(self._plan.outputs.provenance(self._plan.subjects[position]))

    def describe(self, position: int) -> dict[str, Any]:
        """Return a subject's provenance from the files as they are, without the warnings."""
        plan = self._plan
        subject = plan.subjects[position]

        input_hashes = dict(plan.hashes[position])
        for parcellation in plan.classifiers:
            labels_path = plan.own_labels(subject, parcellation)
            if labels_path:
                input_hashes[str(labels_path)] = file_hash(labels_path)

        own_paths = []
        atlas_paths = []
        for path in _list_last_outputs(plan, subject.name):
            if path.startswith("tpl-"):
                atlas_paths.append(path)
            elif not path.startswith(f"{GROUP}/"):
                own_paths.append(path)

        return {
            **self._common_entries,
            "Extras": _list_extras(plan, subject),
            "Inputs": input_hashes,
            "Registration": self._hash_registration(position),
            "Outputs": _hash_outputs(plan.outputs.folder, own_paths),
            "AtlasOutputs": _hash_outputs(plan.outputs.folder, atlas_paths),
        }

    def is_up_to_date(self, position: int) -> bool:
        """Return whether a subject's stored provenance is the present one."""
        stored = self.read(position)
        stored.pop(_WARNINGS, None)
        try:
            return bool(stored) and stored == self.describe(position)
        except _ERRORS_OF_DAMAGE:
            return False

    def can_be_gathered(self, position: int) -> bool:
        """Return whether a subject has all that this plan would give it, from either level."""
        stored = self.read(position)
        summaries = self._plan.summaries(self._plan.subjects[position])
        try:
            if any(summary.name not in stored["Outputs"] for summary in summaries):
                return False
            present = self.describe(position)
            return all(stored[key] == present[key] for key in present.keys() - _NOT_FOR_GATHERING)
        except (*_ERRORS_OF_DAMAGE, TypeError):
            return False

    def find_current_registration(self, position: int) -> str | None:
        """Return the level of a subject's last run if its registration is current, or else None."""
        stored = self.read(position)
        try:
            if stored["Registration"] and stored["Registration"] == self._hash_registration(
                position
            ):
                return str(stored["Level"])
        except _ERRORS_OF_DAMAGE:
            pass
        return None

    def list_differences(self, stored: Mapping[str, Any]) -> list[str]:
        """Return the names of the settings in which a stored provenance differs from the plan."""
        present = {**self._common_entries, **self._common_entries["Settings"]}
        stored = {**stored, **stored["Settings"]}
        return [key for key in present if key != "Level" and present[key] != stored.get(key)]

    def write(self, warnings: Sequence[str]) -> None:
        """Write each subject's provenance, with those of its run's warnings that concern it."""
        plan = self._plan
        warnings_by_topic = _sort_warnings(warnings)
        for position, subject in enumerate(plan.subjects):
            own_warnings = []
            for topic in ("", subject.name, *map(str, subject.paths())):
                own_warnings.extend(warnings_by_topic.get(topic, []))
            content = {**self.describe(position), _WARNINGS: own_warnings}
            write_json(plan.outputs.provenance(subject), content)

    def _hash_registration(self, position: int) -> str | None:
        """Return one hash of all that a subject's registration read and wrote.

        That is None if no later run can reuse the registration.
        """
        plan = self._plan
        if not plan.has_reusable_registrations:
            return None

        input_hashes = {}
        for name, path in plan.registration_inputs(position).items():
            input_hashes[name] = plan.hashes[position][str(path)] if path else None

        subject = plan.subjects[position]
        output_hashes = [file_hash(path) for path in plan.registration_outputs(subject).values()]

        common = self._common_entries
        settings = [common["Settings"][name] for name in REGISTRATION_SETTINGS]
        return hash_json(
            [common["Software"], common["Atlas"], settings, input_hashes, output_hashes]
        )

    @cached_property
    def _common_entries(self) -> dict[str, Any]:
        """The entries that are the same for every subject."""
        plan = self._plan
        record = plan.record()
        template_paths = {}
        if isinstance(plan, HemispherePlan):
            template_paths = {**plan.standard.templates, **plan.standard.parcellations}
        return {
            "Level": self._level,
            "Software": software_versions(),
            "Settings": {key: record[key] for key in record if key not in _COHORT_ENTRIES},
            "Atlas": _hash_atlas(plan),
            "Classifiers": {name: file_hash(path) for name, path in plan.classifiers.items()},
            "Templates": {name: file_hash(path) for name, path in template_paths.items()},
        }


def drop_finished_subjects(plans: Sequence[AnyPlan]) -> list[AnyPlan]:
    """Return participant plans without the subjects that are up to date, or any left empty."""
    return drop_current_subjects(plans, "participant", Provenance.is_up_to_date)


def drop_current_subjects(
    plans: Sequence[AnyPlan], level: str, is_current: Callable[[Provenance, int], bool]
) -> list[AnyPlan]:
    """Return the plans without the subjects that pass `is_current`, or any plan left empty.

    `is_current` is given a plan's provenance at this level, and a subject's position in the plan.
    """
    outdated_by_domain = {}
    for plan in plans:
        provenance = Provenance(level, plan)
        outdated_by_domain[plan.outputs.domain] = {
            subject.name
            for position, subject in enumerate(plan.subjects)
            if not is_current(provenance, position)
        }
    return _keep_subjects(plans, outdated_by_domain)


def _keep_subjects(
    plans: Sequence[AnyPlan], names_by_domain: Mapping[str, set[str]]
) -> list[AnyPlan]:
    """Return the plans with only the named subjects, and without any left empty.

    A result that is made from both hemispheres needs both of them again, so both are kept.
    """
    named_in_any: set[str] = set()
    for names in names_by_domain.values():
        named_in_any.update(names)
    paired = _list_paired(plans[0]) & named_in_any

    kept_plans = [plan.keep(names_by_domain[plan.outputs.domain] | paired) for plan in plans]
    return [plan for plan in kept_plans if plan.subjects]


def read_stored_warnings(plans: Sequence[AnyPlan]) -> list[str]:
    """Return the warnings that were given when the subjects' results were made."""
    warnings = []
    for plan in plans:
        for subject in plan.subjects:
            warnings.extend(read_subject_warnings(plan, subject))
    return warnings


def read_subject_warnings(plan: AnyPlan, subject: ScanFiles) -> list[str]:
    """Return the warnings that were given when one subject's results were made."""
    stored = _read_json_object(plan.outputs.provenance(subject))
    return list(stored.get(_WARNINGS, []))


def read_any_participant_provenance(plan: AnyPlan) -> dict[str, Any]:
    """Return a provenance that the participant level left for any of a plan's subjects, if any."""
    for subject in plan.subjects:
        pattern = log_path(
            plan.outputs.folder, subject.name, plan.outputs.domain, "*_provenance.json"
        )
        for path in sorted(pattern.parent.glob(pattern.name)):
            stored = _read_json_object(path)
            if stored.get("Level") == "participant" and isinstance(stored.get("Settings"), dict):
                return stored
    return {}


def record_skipped(plans: Sequence[AnyPlan]) -> None:
    """Write why each skipped subject was left out, and remove such notes on the others."""
    for plan in plans:
        for name, problems in plan.skipped.items():
            text = "".join(f"{problem}\n" for problem in problems)
            write_bytes(plan.outputs.skipped(name), text.encode(errors="surrogateescape"))
        for subject in plan.subjects:
            plan.outputs.skipped(subject.name).unlink(missing_ok=True)


def record_finished(level: str, plans: Sequence[AnyPlan], warnings: Sequence[str]) -> None:
    """Write the provenance of every subject in these plans, whose run gave these warnings."""
    for plan in plans:
        Provenance(level, plan).write(warnings)


def record_finished_group(plans: Sequence[AnyPlan], warnings: Sequence[str]) -> None:
    """Write the provenance of a group run that gave these warnings."""
    content = {**_describe_group(plans), _WARNINGS: list(dict.fromkeys(warnings))}
    write_json(_group_provenance_path(plans), content)


def find_finished_group(plans: Sequence[AnyPlan]) -> list[str] | None:
    """Return the warnings of the last group run if it is up to date, and otherwise None."""
    stored = _read_json_object(_group_provenance_path(plans))
    warnings = stored.pop(_WARNINGS, None)
    try:
        if stored and stored == _describe_group(plans):
            return warnings
    except _ERRORS_OF_DAMAGE:
        pass
    return None


def remove_partial_outputs(plans: Sequence[AnyPlan], start_time: float) -> None:
    """Remove the hidden, unfinished files of earlier runs that were killed.

    Only files from before `start_time`, in seconds since the epoch, are removed. A later one may
    belong to a run that is still going.
    """
    paths: list[Path] = []  # at least one in each folder that these plans write to
    for plan in plans:
        outputs = plan.outputs
        paths.extend([outputs.report(), outputs.record(), outputs.atlas()])
        paths.append(part_path(outputs.folder, GROUP, outputs.domain))
        paths.append(part_path(outputs.folder, TEMPLATES, outputs.domain))
        for subject in plan.subjects:
            paths.extend([outputs.quality(subject), outputs.provenance(subject)])
        for name in plan.skipped:
            paths.append(outputs.skipped(name))
    remove_partial({path.parent for path in paths}, start_time)


def _group_provenance_path(plans: Sequence[AnyPlan]) -> Path:
    """Return the path of the group's provenance, which covers every domain."""
    return plans[0].outputs.folder / "logs" / GROUP / f"{GROUP}_provenance.json"


def _describe_group(plans: Sequence[AnyPlan]) -> dict[str, Any]:
    """Return the provenance of a group run from the files as they are, without the warnings."""
    description: dict[str, Any] = {"Software": software_versions()}
    for plan in plans:
        outputs = plan.outputs
        provenance = Provenance("group", plan)
        subject_hashes = []
        for position, subject in enumerate(plan.subjects):
            stored_hash = file_hash(outputs.provenance(subject))
            present = provenance.describe(position)
            subject_hashes.append(hash_json([repr(subject), present, stored_hash]))

        name = outputs.domain
        settings: list[Any] = [plan.record()]
        if isinstance(plan, HemispherePlan):
            name = f"hemi-{outputs.domain}"
            settings += [plan.both_ways, plan.taught_by_other]
        description[name] = {
            "Settings": hash_json(settings),
            "Subjects": hash_json(subject_hashes),
            "Outputs": _hash_outputs(outputs.folder, _list_last_outputs(plan, GROUP)),
            "LinkedPages": hash_json(plan.name_pages()) if plan.report else None,
        }
    description["Report"] = file_hash(plans[0].outputs.report()) if plans[0].report else None
    return description


def _hash_atlas(plan: AnyPlan) -> str:
    """Return a hash of the atlas that a plan registers to, or that it has built."""
    atlas = plan.atlas or plan.outputs.atlas()
    if atlas == FSAVERAGE:
        return FSAVERAGE
    if isinstance(plan, HemispherePlan):
        # A group run writes its atlas's file anew, so that file's own hash would not do.
        return hash_atlas(read_atlas(atlas))

    from ..io.stored.volume_template import read_template_identity  # slow to import

    return read_template_identity(atlas).content_hash


def _list_paired(plan: AnyPlan) -> frozenset[str]:
    """Return the names of the subjects that get results from both hemispheres."""
    return plan.paired if isinstance(plan, HemispherePlan) else frozenset()


def _list_extras(plan: AnyPlan, subject: ScanFiles) -> list[str]:
    """Return the kinds of output that a subject is to get, and that the settings do not show."""
    if not isinstance(plan, HemispherePlan):
        return []
    is_paired = subject.name in plan.paired
    is_wanted_by_kind = {
        "asymmetry": is_paired and plan.asymmetry,
        "cifti": is_paired and plan.standard.cifti,
        "msmsulc": plan.standard.as_msmsulc,
    }
    return [kind for kind, is_wanted in is_wanted_by_kind.items() if is_wanted]


def _list_last_outputs(plan: AnyPlan, owner: str) -> list[str]:
    """Return the inner paths from an owner's last run. If any is stale, raise ValueError."""
    last_run = read_part(part_path(plan.outputs.folder, owner, plan.outputs.domain)).runs[-1]
    if any(output.stale for output in last_run.outputs):
        raise ValueError(f"{owner}'s last run did not finish")
    return [output.path for output in last_run.outputs]


def _hash_outputs(folder: Path, inner_paths: Iterable[str]) -> dict[str, str]:
    """Return the hash of each output, and of any sidecar that it has, by the file's name."""
    hashes = {}
    for inner_path in inner_paths:
        path = folder / inner_path
        hashes[path.name] = file_hash(path)
        if inner_path.endswith(_SUFFIXES_WITH_SIDECAR):
            sidecar = sidecar_path(path)
            if sidecar.exists():
                hashes[sidecar.name] = file_hash(sidecar)
    return hashes


def _sort_warnings(warnings: Iterable[str]) -> dict[str, list[str]]:
    """Return warnings by the path or the scan that they start with, or else under ""."""
    warnings_by_topic = defaultdict(list)
    for warning in dict.fromkeys(warnings):
        topic, _, _ = warning.partition(": ")
        if not topic.startswith(("/", "sub-")):
            topic = ""
        warnings_by_topic[topic].append(warning)
    return warnings_by_topic


def _read_json_object(path: Path) -> dict[str, Any]:
    """Read a JSON object. A file that is missing or damaged counts as an empty one."""
    try:
        content = read_json(path)
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
