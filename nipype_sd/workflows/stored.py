"""Taking subjects' results from the output folder, in place of making them again.

The plan says whose results are current. A run that *gathers* takes everyone's, and makes only the
cohort's and the atlas's files.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping

from ..interfaces.apply import UnpackSummaries
from ..io.stored.derivatives import OutputPaths
from ..io.subject import SubjectFiles
from ..operations.apply.request import maps_key
from .batches import Batch, add_batched_step, fill_in_files
from .branch import HemisphereBranch
from .builder import NodeInputs, Port, WorkflowBuilder
from .plan import AnyPlan


def add_missing_registrations(
    builder: WorkflowBuilder, plan: AnyPlan, register: Callable[[list[int]], Mapping[str, Port]]
) -> dict[str, Port]:
    """Register the subjects that have no current registration, and return everyone's ports.

    `register` adds the nodes that register the subjects at some positions, and returns their ports.
    """
    missing = [i for i, subject in enumerate(plan.subjects) if subject.name not in plan.registered]
    new_ports = register(missing) if missing else {}

    stored_paths = defaultdict(list)
    for subject in plan.subjects:
        for field, path in plan.registration_outputs(subject).items():
            stored_paths[field].append(str(path) if subject.name in plan.registered else "")

    ports = {}
    for field, paths in stored_paths.items():
        ports[field] = fill_in_files(builder, field, paths, new_ports.get(field), missing)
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
