"""Find subjects' files, and read and write surfaces, maps, labels, atlases and classifiers.

A file's ending says its format. A file that is missing, damaged or of the wrong kind raises
`nipype_sd.errors.InputError`, whose message names the file and a remedy.
"""

from .files import (
    read_labels,
    read_map,
    read_maps,
    read_surface,
    write_labels,
    write_maps,
    write_sphere,
)
from .formats.template import read_template, write_template
from .layouts.cohort import find_subject, find_subjects
from .stored.atlas import read_atlas, write_atlas
from .stored.classifier import read_classifier, write_classifier
from .subject import SubjectFiles, read_hemisphere

__all__ = [
    "SubjectFiles",
    "find_subject",
    "find_subjects",
    "read_atlas",
    "read_classifier",
    "read_hemisphere",
    "read_labels",
    "read_map",
    "read_maps",
    "read_surface",
    "read_template",
    "write_atlas",
    "write_classifier",
    "write_labels",
    "write_maps",
    "write_sphere",
    "write_template",
]
