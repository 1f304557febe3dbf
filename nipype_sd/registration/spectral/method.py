"""The method's settings. SciPy is imported only once it is used."""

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
    """Diffeomorphic Spectral Matching. Its settings are those of :class:`Demons`."""

    name: ClassVar[str] = "spectral"
    needs_sphere: ClassVar[bool] = False
    rounds: ClassVar[int] = SPECTRAL_ROUNDS

    def match(self, moving: "Surface | Shape", fixed: "Surface | Shape") -> "Match":
        """The map between two surfaces, whatever their position, orientation and size."""
        from .matching import match
        from .shape import Shape

        moving, fixed = (Shape.of(s) if isinstance(s, Surface) else s for s in (moving, fixed))
        return match(moving, fixed, self)
