"""Nipype workflows, each for one hemisphere of a list of subjects."""

from .coregistration import init_coregistration_wf
from .cross_validation import init_cross_validation_wf
from .participant import init_participant_wf

__all__ = ["init_coregistration_wf", "init_cross_validation_wf", "init_participant_wf"]
