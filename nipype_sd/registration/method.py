"""What every registration method offers. Code above this layer needs nothing else of one."""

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
        """The warp from the subject's sphere to the target's, whatever their orientations."""
        ...


@dataclass(frozen=True)
class Rigid(Settings):
    """Rotation alone."""

    name: ClassVar[str] = "rigid"

    def register(self, subject: Features, target: Target, start: Start | None = None) -> Warp:
        """The rotation that best aligns the features in use."""
        return Warp.from_rotation(start.rotation if start else find_rotation(subject, target, self))


ON_SPHERES: dict[str, type[Method]] = {method.name: method for method in (Demons, Dartel, Rigid)}
METHODS: dict[str, type[Settings]] = {method.name: method for method in (Demons, Dartel, Spectral)}
"""Those that users choose from."""
