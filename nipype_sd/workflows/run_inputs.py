"""List the files that a run reads for each subject, with their fingerprints, for the record."""

import json
from collections.abc import Mapping
from pathlib import Path

from ..io.stored.derivatives import ScanFiles, seg_entity
from ..io.stored.input_names import (
    CORTEX_INPUT,
    area_input,
    classifier_input,
    labels_input,
    measure_inputs,
)
from ..io.stored.record import GROUP, NO_FILE, REGISTRATION_SETTINGS, InputFile
from ..io.subject import SubjectFiles
from ..operations.publish.request import DomainRun, OwnerInputs
from .plan import AnyPlan, HemispherePlan


def describe_run(level: str, plan: AnyPlan) -> DomainRun:
    """Return how a plan makes its results, with the fingerprint of each input as it is now."""
    shared_paths = {}
    if isinstance(plan, HemispherePlan):
        for entities, path in plan.standard.parcellations.items():
            shared_paths[labels_input(entities)] = Path(path)
    for parcellation, classifier_path in plan.classifiers.items():
        shared_paths[classifier_input(seg_entity(parcellation))] = classifier_path
    shared_inputs = _describe_files(shared_paths, plan)

    inputs = {}
    gathered = []
    for position, subject in enumerate(plan.subjects):
        if plan.gathers:
            gathered.append(subject.name)
            continue
        of_registration = _describe_files(plan.registration_inputs(position), plan)
        others = _describe_files(_name_other_files(plan, subject), plan)
        if isinstance(subject, SubjectFiles) and subject.measures:
            # If a label is drawn later, these measures are then stale.
            others.setdefault(CORTEX_INPUT, NO_FILE)
        inputs[subject.name] = OwnerInputs(of_registration, others | shared_inputs)
    if level == "group":
        inputs[GROUP] = OwnerInputs({}, shared_inputs)

    made_inputs = {}
    if plan.parcellation:
        name = classifier_input(seg_entity(plan.parcellation))
        made_inputs[name] = plan.outputs.classifier(plan.parcellation)

    settings = plan.record()
    registration = {name: settings[name] for name in REGISTRATION_SETTINGS}
    as_stored = json.loads(json.dumps(registration))  # so that it equals what is read back
    return DomainRun(plan.outputs.space, as_stored, inputs, made_inputs, gathered)


def _name_other_files(plan: AnyPlan, subject: ScanFiles) -> dict[str, Path | None]:
    """Return a subject's labels, and a hemisphere's measures and areas, by name."""
    paths: dict[str, Path | None] = {}
    if isinstance(subject, SubjectFiles):
        names = measure_inputs(subject.measures)
        paths.update(zip(names, [subject.cortex, *subject.measures.values()], strict=True))
    for parcellation in plan.learned_parcellations:
        paths[labels_input(seg_entity(parcellation))] = plan.own_labels(subject, parcellation)
    if isinstance(subject, SubjectFiles):
        for area, path in subject.areas.items():
            paths[area_input(area)] = path
    return paths


def _describe_files(path_by_name: Mapping[str, Path | None], plan: AnyPlan) -> dict[str, InputFile]:
    """Return the fingerprint of each file that there is, by name."""
    files = {}
    for name, path in path_by_name.items():
        if path:
            files[name] = InputFile.from_path(Path(path), plan.outputs.folder)
    return files
