"""What every registration method offers. Code above this layer needs nothing else of one."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from .dartel import Dartel
from .demons import Demons
from .features import Features, Target
from .rotation import search_rotation
from .settings import Settings
from .spectral import Spectral
from .warp import Warp


class Method(Protocol):
    """A way of registering spheres: a frozen dataclass whose fields are its settings."""

    name: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def register(self, subject: Features, target: Target) -> Warp:
        """The warp from the subject's sphere to the target's, whatever their orientations."""
        ...


@dataclass(frozen=True)
class Rigid:
    """Rotation alone."""

    name: ClassVar[str] = "rigid"

    def register(self, subject: Features, target: Target) -> Warp:
        """The rotation that best aligns sulcal depth."""
        return Warp.from_rotation(search_rotation(subject["sulc"], target.mean["sulc"])[0])


ON_SPHERES: dict[str, type[Method]] = {method.name: method for method in (Demons, Dartel, Rigid)}
METHODS: dict[str, type[Settings]] = {method.name: method for method in (Demons, Dartel, Spectral)}
"""Those that users choose from."""
