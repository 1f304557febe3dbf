"""Triangle meshes and spheres as arrays: measuring, smoothing, resampling and mapping them.

Array shapes in this package are written with V for the number of vertices, F for the number of
triangles (faces) and N for the number of other points.
"""

from .diffusion import smooth_map
from .folded_triangles import area_distortion, count_folds
from .hemisphere import Hemisphere
from .jit import use_threads
from .mapping.inflation import inflate
from .mapping.spherical import make_sphere
from .mesh import vertex_areas
from .resampling import Resampler
from .sphere import Sphere
from .surface import Surface

__all__ = [
    "Hemisphere",
    "Resampler",
    "Sphere",
    "Surface",
    "area_distortion",
    "count_folds",
    "inflate",
    "make_sphere",
    "smooth_map",
    "use_threads",
    "vertex_areas",
]
