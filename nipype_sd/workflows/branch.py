"""One hemisphere's *branch* of a study's workflow: the ports that later steps connect to.

A parcellation is known by its *entities*, the part of a BIDS file name that says which it is,
such as ``seg-aparc`` or ``atlas-Desikan2006``. Where a space is expected, None is the atlas's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from nipype.pipeline.engine import Node

from ..io.spaces import Space
from .builder import Port, WorkflowBuilder
from .cohort import Cohort
from .plan import HemispherePlan
from .publishing import OutputPlanner, Publisher


@dataclass(frozen=True)
class SubjectLabels:
    """One parcellation on every subject's own mesh.

    Attributes
    ----------
    files : Port or None
        A label file for each subject, or None in a run that gathers, which needs none.
    origins : sequence of str
        Where each subject's labels come from, as the tables of regions say it: ``"own"``,
        ``"predicted"``, or ``"atlas"`` for a standard parcellation.
    input_names : sequence of str
        For each subject, the name of the input that its labels come from.
    """

    files: Port | None
    origins: Sequence[str]
    input_names: Sequence[str]


@dataclass
class HemisphereBranch:
    """The part of a study's workflow that works on one hemisphere, as far as it has been built.

    The first five attributes are there from the start. Each step fills in what it adds.

    Attributes
    ----------
    plan : HemispherePlan
        What is to be done with this hemisphere.
    builder : WorkflowBuilder
        A builder that starts each node's name with the hemisphere.
    cohort : Cohort
        The subjects, in the order of the plan's.
    planner : OutputPlanner
        What says whose each output is.
    publisher : Publisher
        What collects the outputs of the whole study.
    ports : dict of str to Port
        The ``atlas``; the ``round_atlases``, if it is built here; each output of the registration,
        such as ``registered_sphere`` and ``quality``; the ``commonest_labels`` on the atlas's mesh,
        if a classifier is trained; and the ``report_section``, if there is a report.
    placement_node : Node or None
        The node that registers the atlas to fsaverage, if there is one.
    applied_files : Port or None
        All that is made from the registered spheres, if anything is. `applied` takes from it.
    stored_files : dict of str to Port
        By key, those of these files that are taken from the output folder instead.
    subject_labels : dict of str to SubjectLabels
        By its entities, each parcellation on the subjects' meshes.
    standard_labels : dict of Space or None to Port
        By space, the plan's standard parcellations on that space's mesh, in the plan's order.
    """

    plan: HemispherePlan
    builder: WorkflowBuilder
    cohort: Cohort
    planner: OutputPlanner
    publisher: Publisher
    ports: dict[str, Port] = field(default_factory=dict)
    placement_node: Node | None = None
    applied_files: Port | None = None
    stored_files: dict[str, Port] = field(default_factory=dict)
    subject_labels: dict[str, SubjectLabels] = field(default_factory=dict)
    standard_labels: dict[Space | None, Port] = field(default_factory=dict)

    @property
    def hemi(self) -> str:
        """The hemisphere, L or R."""
        return self.cohort.hemi

    @property
    def atlas(self) -> Port:
        """The atlas that the subjects are registered to."""
        return self.ports["atlas"]

    @property
    def registered_spheres(self) -> Port:
        """Each subject's sphere, registered to the atlas."""
        return self.ports["registered_sphere"]

    def applied(self, key: str) -> Port:
        """Return the cohort's files under a key of `nipype_sd.operations.apply.request`."""
        if key in self.stored_files:
            return self.stored_files[key]
        assert self.applied_files is not None
        return replace(self.applied_files, key=key)
