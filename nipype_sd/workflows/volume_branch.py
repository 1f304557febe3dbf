"""What the steps of a volume study's workflow share: the ports that later steps connect to."""

from dataclasses import dataclass, field

from .builder import Port, WorkflowBuilder
from .plan import VolumePlan
from .publishing import OutputPlanner, Publisher
from .volume_cohort import VolumeCohort
from .volume_report import ParcellationPorts


@dataclass
class VolumeBranch:
    """A study's workflow on volumes, as far as it has been built.

    Attributes
    ----------
    plan : VolumePlan
        What is to be done with the volumes.
    builder : WorkflowBuilder
        The builder of the study's workflow.
    cohort : VolumeCohort
        The subjects, in the order of the plan's.
    planner : OutputPlanner
        What says whose each output is.
    publisher : Publisher
        What collects the outputs.
    ports : dict of str to Port
        The ``template``; each output of the registration, such as ``field`` and ``quality``; if the
        template is built here, its ``rounds_table`` and ``round_templates``; and any ``cv_labels``.
    tables : dict of str to Port
        Those of the cohort's tables that there are: ``registration``, and cross-validation's
        ``scores`` and ``structures``.
    parcellations : dict of str to ParcellationPorts
        At group level, what the report shows of each parcellation, by its name.
    """

    plan: VolumePlan
    builder: WorkflowBuilder
    cohort: VolumeCohort
    planner: OutputPlanner
    publisher: Publisher
    ports: dict[str, Port] = field(default_factory=dict)
    tables: dict[str, Port] = field(default_factory=dict)
    parcellations: dict[str, ParcellationPorts] = field(default_factory=dict)

    @property
    def template(self) -> Port:
        """The template that the subjects are registered to."""
        return self.ports["template"]
