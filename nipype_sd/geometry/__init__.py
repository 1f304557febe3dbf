"""Meshes, spheres, grids and folds."""

from .folds import area_distortion, count_folds
from .hemisphere import Hemisphere
from .jit import use_threads
from .mesh import vertex_areas
from .sphere import Sphere

__all__ = ["Hemisphere", "Sphere", "area_distortion", "count_folds", "use_threads", "vertex_areas"]
