"""Nipype workflows."""

from typing import TYPE_CHECKING

from .._lazy import on_demand

if TYPE_CHECKING:
    from .coregistration import init_coregistration_wf
    from .cross_validation import init_cross_validation_wf
    from .participant import init_participant_wf
    from .study import init_study_wf
    from .volume import VolumeSubject, init_volume_wf
else:
    __getattr__, __dir__ = on_demand(
        __name__,
        {
            "init_coregistration_wf": "coregistration",
            "init_cross_validation_wf": "cross_validation",
            "init_participant_wf": "participant",
            "init_study_wf": "study",
            "VolumeSubject": "volume",
            "init_volume_wf": "volume",
        },
    )

__all__ = [
    "VolumeSubject",
    "init_coregistration_wf",
    "init_cross_validation_wf",
    "init_participant_wf",
    "init_study_wf",
    "init_volume_wf",
]
