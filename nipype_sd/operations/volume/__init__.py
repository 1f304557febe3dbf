"""Register one volume, or one set of fibre bundles, as ``sdtool register-volume`` does."""

from .files import IMAGE_FIELDS, VolumeFiles
from .run import ERROR_COLUMNS, VolumeJob

__all__ = ["ERROR_COLUMNS", "IMAGE_FIELDS", "VolumeFiles", "VolumeJob"]
