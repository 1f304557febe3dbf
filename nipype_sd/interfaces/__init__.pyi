from .atlas import AverageAtlas
from .evaluation import BoundaryError, DiceOverlap
from .freesurfer import Register
from .fusion import FuseLabels
from .glm import GroupModel
from .labels import TrainClassifier, TransferLabels
from .msm import MSMSulc
from .registration import SphericalDemons, SurfaceDartel
from .resampling import Resample
from .spectral import SpectralMatch
from .sphere import MakeSphere
from .volume import GeometricDemons
from .volume_template import AverageVolumes, RegisterToTemplate

__all__ = [
    "AverageAtlas",
    "AverageVolumes",
    "BoundaryError",
    "DiceOverlap",
    "FuseLabels",
    "GeometricDemons",
    "GroupModel",
    "MSMSulc",
    "MakeSphere",
    "Register",
    "RegisterToTemplate",
    "Resample",
    "SpectralMatch",
    "SphericalDemons",
    "SurfaceDartel",
    "TrainClassifier",
    "TransferLabels",
]
