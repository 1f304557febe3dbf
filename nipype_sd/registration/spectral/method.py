"""The settings and the entry point of spectral matching."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from ...defaults import SPECTRAL_ROUNDS
from ...geometry.surface import Surface
from ..settings import Settings

if TYPE_CHECKING:
    from .correspondence import Match
    from .shape import Shape


@dataclass(frozen=True)
class Spectral(Settings):
    """Diffeomorphic Spectral Matching, which maps one surface onto another with no sphere.

    Parameters
    ----------
    smoothness : float, default 1
        A factor, from 0.25 to 8, on the widths over which the first map between the surfaces is
        smoothed. A higher one follows the cortical folding less closely. Beyond about 2, it no
        longer lessens the distortion.
    weights : mapping of str to float, optional
        A factor on how much each feature guides the match: ``"sulc"``, ``"curv"``, ``"shape"``
        (position and normal), or the name of a map of your own. The default of each is 1, and 0
        leaves the feature out.

    Attributes
    ----------
    name : str
        The method's name on the command line, ``"spectral"``.
    needs_sphere : bool
        False, as the surfaces are matched as they are.
    rounds : int
        How often, by default, a cohort is registered and averaged.

    Raises
    ------
    InputError
        If the smoothness or a weight is out of range, or a feature cannot be weighted.
    """

    name: ClassVar[str] = "spectral"
    needs_sphere: ClassVar[bool] = False
    rounds: ClassVar[int] = SPECTRAL_ROUNDS

    def match(self, moving: "Surface | Shape", fixed: "Surface | Shape") -> "Match":
        """Find the map between two surfaces, whatever their position, orientation and size.

        Parameters
        ----------
        moving : Surface or Shape
            The surface whose vertices are mapped. A ``Shape``, such as an earlier match's
            ``moving`` or ``fixed``, saves computing the surface's eigenmodes again.
        fixed : Surface or Shape
            The surface that they are mapped onto. It may have another mesh.

        Returns
        -------
        match : Match
            The location of each moving vertex on the fixed surface.

        Raises
        ------
        InputError
            If a weighted map is not on both surfaces with the same number of columns, or if every
            feature has weight 0.

        Examples
        --------
        Carry the second subject's thickness onto the first subject's mesh:

        >>> from nipype_sd.geometry import Surface
        >>> from nipype_sd.io import read_map, read_surface
        >>> subjects = "bids_examples/freesurfer"
        >>> moving = Surface.from_mesh(*read_surface(f"{subjects}/sub-01/surf/lh.white"))
        >>> fixed = Surface.from_mesh(*read_surface(f"{subjects}/sub-02/surf/lh.white"))
        >>> thickness = read_map(f"{subjects}/sub-02/surf/lh.thickness")
        >>> match = Spectral().match(moving, fixed)  # doctest: +SKIP
        >>> len(match.pull(thickness)) == len(moving.vertices)  # doctest: +SKIP
        True
        """
        # These modules import SciPy, which is slow to load.
        from .matching import match_shapes
        from .shape import Shape

        if isinstance(moving, Surface):
            moving = Shape.from_surface(moving)
        if isinstance(fixed, Surface):
            fixed = Shape.from_surface(fixed)
        return match_shapes(moving, fixed, self)
