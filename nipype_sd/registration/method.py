"""What every registration method offers. Code above this layer needs nothing else of one."""

from dataclasses import dataclass
from typing import Protocol

from .features import Features, Target
from .rotation import search_rotation
from .warp import Warp


class Method(Protocol):
    """A way of registering, with its settings."""

    def register(self, subject: Features, target: Target) -> Warp:
        """The warp from the subject's sphere to the target's, whatever their orientations."""
        ...


@dataclass(frozen=True)
class Rigid:
    """Rotation alone."""

    def register(self, subject: Features, target: Target) -> Warp:
        """The rotation that best aligns sulcal depth."""
        return Warp.from_rotation(search_rotation(subject["sulc"], target.mean["sulc"])[0])
