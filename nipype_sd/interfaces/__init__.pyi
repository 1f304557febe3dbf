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
