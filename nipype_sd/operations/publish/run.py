"""Copy all of a run's results into the output folder, and add them to its record.

Before any file is replaced, the record marks it as stale. So a run that is killed half way never
leaves a new file under an old entry.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from ...defaults import VOLUME
from ...io.descriptions.templates import TARGET_FIELD
from ...io.endings import PathLike
from ...io.hashes import file_hash
from ...io.stored.atlas import atlas_fingerprint
from ...io.stored.entries import read_parts
from ...io.stored.outputs import GATHERED_ROLES, ROLES_OF_MAPS, Output, OutputKey
from ...io.stored.record import (
    GROUP,
    InputFile,
    Run,
    add_run,
    fingerprint_members,
    mark_changed,
    mark_unfinished,
    part_path,
    read_part,
    write_part,
)
from ...io.stored.version_1 import Version1Hemisphere
from .copying import copy_with_sidecar
from .outdated import set_aside_outdated_files
from .request import DomainRun, Owner, PlannedFile, PublishRequest, match_files


def publish_run(
    request: PublishRequest,
    work_files: Sequence[Sequence[Path]],
    atlas_by_domain: Mapping[str, PathLike],
) -> None:
    """Publish what a request asks for. `work_files` has the list of files of each delivery."""
    folder = request.folder
    copies: list[tuple[Path, PlannedFile]] = []
    for delivery, files in zip(request.deliveries, work_files, strict=True):
        copies.extend(match_files(delivery, files))

    new_runs = _describe_runs(request, copies, atlas_by_domain)
    earlier_runs = _read_earlier_runs(folder, list(new_runs))
    changed_parts = {}
    for owner, new_run in new_runs.items():
        runs = add_run(earlier_runs[owner], new_run)
        if runs != earlier_runs[owner]:
            changed_parts[owner] = runs

    for owner in changed_parts:
        if earlier_runs[owner]:
            paths = {output.path for output in new_runs[owner].outputs}
            write_part(part_path(folder, *owner), mark_unfinished(earlier_runs[owner], paths))

    for source, planned in copies:
        atlas = new_runs[planned.owners[0]].atlas
        copy_with_sidecar(source, planned.path, _complete_sidecar(planned, atlas))

    for owner, runs in changed_parts.items():
        write_part(part_path(folder, *owner), runs)

    rerun_domains = [
        domain for name, domain in changed_parts if name == GROUP and earlier_runs[GROUP, domain]
    ]
    if rerun_domains:
        set_aside_outdated_files(folder, rerun_domains, report_too=not request.makes_report)
    if changed_parts:
        mark_changed(folder)


def _complete_sidecar(planned: PlannedFile, atlas: str | None) -> Mapping[str, Any]:
    """Return a file's sidecar. A map on a study's mesh also gets that atlas's fingerprint."""
    is_on_study_mesh = planned.sidecar.get("SpatialReference", "").startswith("bids::")
    if planned.role in ROLES_OF_MAPS and is_on_study_mesh:
        return {**planned.sidecar, TARGET_FIELD: atlas}
    return planned.sidecar


# Describing the new run


def _describe_runs(
    request: PublishRequest,
    copies: Sequence[tuple[Path, PlannedFile]],
    atlas_by_domain: Mapping[str, PathLike],
) -> dict[Owner, Run]:
    """Return what this run adds to each part of the record, with the group's parts first."""
    planned_by_owner = defaultdict(list)
    for _, planned in copies:
        for owner in planned.owners:
            planned_by_owner[owner].append(planned)
    source_by_destination = {planned.path: source for source, planned in copies}

    runs = {}
    for domain, domain_run in request.domains.items():
        made_inputs = {}
        for name, path in domain_run.made_inputs.items():
            inner_path = path.relative_to(request.folder).as_posix()
            made_inputs[name] = InputFile(inner_path, file_hash(source_by_destination[path]))

        empty_run = Run(
            atlas_name=domain_run.atlas_name,
            atlas=_fingerprint_atlas(atlas_by_domain[domain], domain, domain_run.atlas_name),
            registration=domain_run.registration,
            inputs=made_inputs,
            outputs=[],
        )
        for name in domain_run.inputs:
            owner = Owner(name, domain)
            planned_files = planned_by_owner[owner]
            runs[owner] = _fill_run(empty_run, domain_run, owner, planned_files, request.folder)

    group_runs = {}
    for owner in runs:
        if owner.name == GROUP:
            member_runs = _iterate_member_runs(request, owner.domain, runs)
            group_runs[owner] = _add_members(runs[owner], member_runs)
    subject_runs = {owner: run for owner, run in runs.items() if owner.name != GROUP}
    return group_runs | subject_runs


def _fingerprint_atlas(source: PathLike, domain: str, name: str) -> str:
    """Return what tells a hemisphere's atlas, or a volume template, from any other of its name."""
    if domain == VOLUME:
        from ...io.stored.volume_template import read_template_identity  # slow to import

        return read_template_identity(source).content_hash
    return atlas_fingerprint(source, domain, name)


def _fill_run(
    empty_run: Run,
    domain_run: DomainRun,
    owner: Owner,
    planned_files: Sequence[PlannedFile],
    folder: Path,
) -> Run:
    """Return a run with one owner's inputs and outputs added."""
    own_inputs = domain_run.inputs[owner.name]
    inputs = {**own_inputs.of_registration, **own_inputs.others, **empty_run.inputs}

    outputs = []
    for planned in planned_files:
        inner_path = PurePosixPath(planned.path.relative_to(folder).as_posix())
        output = Output.from_path(inner_path, planned.role, owner.domain)

        input_names = [name for name in planned.inputs if name in inputs]
        if not output.is_of_atlas:
            input_names = [*own_inputs.of_registration, *input_names]
        outputs.append(replace(output, inputs=tuple(input_names), kind=planned.kind))
    return replace(
        empty_run, inputs=inputs, outputs=outputs, registered_from=tuple(own_inputs.of_registration)
    )


def _iterate_member_runs(
    request: PublishRequest, domain: str, new_runs: Mapping[Owner, Run]
) -> Iterator[tuple[str, Run]]:
    """Yield each scan of a domain's cohort, with the run that made its results."""
    for owner, run in new_runs.items():
        if owner.domain == domain and owner.name != GROUP:
            yield owner.name, run
    for scan in request.domains[domain].gathered:
        yield scan, read_part(part_path(request.folder, scan, domain)).runs[-1]


def _add_members(group_run: Run, member_runs: Iterable[tuple[str, Run]]) -> Run:
    """Return the group's run, with the fingerprint of what each of its files gathers."""
    fingerprints: dict[OutputKey, dict[str, str]] = defaultdict(dict)
    for scan, run in member_runs:
        for output in run.outputs:
            if output.key.role in GATHERED_ROLES.values():
                fingerprints[output.key][scan] = run.fingerprint(output)

    outputs = []
    for output in group_run.outputs:
        if output.key.role in GATHERED_ROLES:
            members = fingerprint_members(fingerprints[output.key.of_members()])
            output = replace(output, members=members)
        outputs.append(output)
    return replace(group_run, outputs=outputs)


# Reading what was there before


def _read_earlier_runs(folder: Path, owners: Sequence[Owner]) -> dict[tuple[str, str], list[Run]]:
    """Return the runs that each owner's part has so far, inferring those of version 1."""
    group_hemis = [domain for name, domain in owners if name == GROUP and domain != VOLUME]
    if any(not part_path(folder, GROUP, hemi).exists() for hemi in group_hemis):
        _write_inferred_parts(folder, group_hemis)

    version_1_by_hemi = {}
    for hemi in {owner.domain for owner in owners} - {VOLUME}:
        has_group_part = part_path(folder, GROUP, hemi).exists()
        version_1_by_hemi[hemi] = Version1Hemisphere(folder, hemi, has_group_part=has_group_part)

    earlier_runs: dict[tuple[str, str], list[Run]] = {}
    for owner in owners:
        path = part_path(folder, *owner)
        if path.exists():
            earlier_runs[owner] = read_part(path).runs
        elif owner.name == GROUP or owner.domain == VOLUME:
            earlier_runs[owner] = []
        else:
            version_1 = version_1_by_hemi[owner.domain]
            earlier_runs[owner] = version_1.infer_subject_runs(owner.name, with_inputs=True)
    return earlier_runs


def _write_inferred_parts(folder: Path, hemis: Sequence[str]) -> None:
    """Write down what version 1's files say, before a group run replaces those that say it."""
    parts = read_parts(folder, with_inputs=True)
    # Once the group has a part, its tables are no longer read for the subjects, so it comes last.
    for name, hemi in sorted(parts, key=lambda owner: owner[0] == GROUP):
        path = part_path(folder, name, hemi)
        if hemi in hemis and not path.exists():
            write_part(path, parts[name, hemi].runs)
