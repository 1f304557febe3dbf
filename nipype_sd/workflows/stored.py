"""Taking subjects' results from the output folder, in place of making them again.

The plan says whose results are current. A run that *gathers* takes everyone's, and makes only the
cohort's and the atlas's files.
"""

from ..interfaces.apply import UnpackSummaries
from ..io.stored.derivatives import OutputPaths
from ..io.subject import SubjectFiles
from ..operations.apply.request import maps_key
from .batches import Batch, add_batched_step
from .branch import HemisphereBranch
from .builder import NodeInputs, Port
from .participant import add_registration


def add_missing_registrations(branch: HemisphereBranch) -> dict[str, Port]:
    """Register the subjects that have no current registration, and return everyone's ports."""
    plan = branch.plan
    builder = branch.builder
    missing = [i for i, subject in enumerate(plan.subjects) if subject.name not in plan.registered]
    new_ports = {}
    if missing:
        cohort = branch.cohort.select(missing)
        new_ports = add_registration(builder, "register", cohort, branch.atlas, plan.method)

    # One list has every subject's file in the output folder, followed by the files that are made.
    positions_to_use = list(branch.cohort.positions)
    for n_made_before, i in enumerate(missing):
        positions_to_use[i] = len(branch.cohort) + n_made_before

    ports = {}
    for field, ending in plan.registration_endings.items():
        paths = []
        for subject in plan.subjects:
            is_stored = subject.name in plan.registered
            paths.append(str(plan.outputs.registered(subject, ending)) if is_stored else "")
        lists = [builder.add_constant(f"stored_{field}", paths)]
        if missing:
            lists.append(new_ports[field])
        ports[field] = builder.gather(f"all_{field}", lists).pick(positions_to_use)
    return ports


def add_stored_applications(branch: HemisphereBranch) -> None:
    """Give the branch all that a group needs of its subjects, from their maps and summaries."""
    plan = branch.plan

    def unpacking_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that takes one batch."""
        return {"summaries": [str(plan.outputs.summary(plan.subjects[i])) for i in batch]}

    step = add_batched_step(
        branch.builder, "unpack", UnpackSummaries, branch.cohort.positions, unpacking_inputs
    )
    branch.applied_files = step.gather("files")

    if plan.measures:
        for space in (None, *plan.standard.spaces):
            key = maps_key(space)
            maps = add_stored_maps(branch, key, plan.outputs.on(space), list(plan.subjects))
            branch.stored_files[key] = maps


def add_stored_maps(
    branch: HemisphereBranch, name: str, paths: OutputPaths, subjects: list[SubjectFiles]
) -> Port:
    """Return a port with the first subject's maps at `paths`, then the second's, and so on."""
    plan = branch.plan
    files: list[str] = []
    for subject in subjects:
        files.extend(str(paths.measure(subject, measure, plan.fwhm)) for measure in plan.measures)
    return branch.builder.add_constant(f"stored_{name}", files)
