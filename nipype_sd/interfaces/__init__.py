"""Nipype Interfaces. Each reads its files, calls the array code, and writes the result.

An input that describes a subject takes one file or a list, so that a node can hold a batch:
a registration takes less time than Nipype needs to run a node.
"""

from typing import TYPE_CHECKING

from .._lazy import on_demand

if TYPE_CHECKING:
    from .atlas import AverageAtlas
    from .evaluation import BoundaryError, DiceOverlap
    from .freesurfer import Register
    from .glm import GroupModel
    from .labels import TrainClassifier, TransferLabels
    from .msm import MSMSulc
    from .registration import SphericalDemons, SurfaceDartel
    from .resampling import Resample
    from .spectral import SpectralMatch
    from .sphere import MakeSphere
    from .volume import GeometricDemons
else:
    __getattr__, __dir__ = on_demand(
        __name__,
        {
            "AverageAtlas": "atlas",
            "BoundaryError": "evaluation",
            "DiceOverlap": "evaluation",
            "Register": "freesurfer",
            "GroupModel": "glm",
            "TrainClassifier": "labels",
            "TransferLabels": "labels",
            "MSMSulc": "msm",
            "SphericalDemons": "registration",
            "SurfaceDartel": "registration",
            "Resample": "resampling",
            "MakeSphere": "sphere",
            "SpectralMatch": "spectral",
            "GeometricDemons": "volume",
        },
    )

__all__ = [
    "AverageAtlas",
    "BoundaryError",
    "DiceOverlap",
    "GeometricDemons",
    "GroupModel",
    "MSMSulc",
    "MakeSphere",
    "Register",
    "Resample",
    "SpectralMatch",
    "SphericalDemons",
    "SurfaceDartel",
    "TrainClassifier",
    "TransferLabels",
]
