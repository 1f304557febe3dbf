from .coregistration import init_coregistration_wf
from .cross_validation import init_cross_validation_wf
from .participant import init_participant_wf
from .study import init_study_wf
from .volume import VolumeSubject, init_volume_wf
from .volume_template import init_volume_template_wf

__all__ = [
    "VolumeSubject",
    "init_coregistration_wf",
    "init_cross_validation_wf",
    "init_participant_wf",
    "init_study_wf",
    "init_volume_template_wf",
    "init_volume_wf",
]
