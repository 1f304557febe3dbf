"""List the surface registration methods, and state what one that works on spheres must offer.

Code above this package needs to know nothing else about a method.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from .dartel import Dartel
from .demons.algorithm import Demons
from .features import Features, Target
from .settings import Settings
from .spectral import Spectral
from .start.choice import Start, find_rotation
from .warp import Warp


class Method(Protocol):
    """A way of registering spheres: a frozen dataclass whose fields are its settings."""

    name: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def register(self, subject: Features, target: Target, start: Start | None = None) -> Warp:
        """Return the warp from the subject's sphere to the target's, whatever their orientations.

        `start` is the initial alignment, for a caller that has found it already.
        """
        ...


@dataclass(frozen=True)
class Rigid(Settings):
    """Registration by a rotation alone."""

    name: ClassVar[str] = "rigid"

    def register(self, subject: Features, target: Target, start: Start | None = None) -> Warp:
        """Return, as a warp, the rotation that best aligns the subject with the target."""
        if start is not None:
            return Warp.from_rotation(start.rotation)
        return Warp.from_rotation(find_rotation(subject, target, self))


ON_SPHERES: dict[str, type[Method]] = {method.name: method for method in (Demons, Dartel, Rigid)}
"""The methods that register one sphere to another, by name."""

METHODS: dict[str, type[Settings]] = {method.name: method for method in (Demons, Dartel, Spectral)}
"""The methods that users choose from, by name."""
