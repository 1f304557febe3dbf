"""The options that steer a surface registration. Importing this is quick."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from ..defaults import METHODS
from ..errors import InputError

if TYPE_CHECKING:
    from ..registration.settings import Settings


def hemisphere(text: str) -> str:
    """L or R, also from FreeSurfer's spelling."""
    return {"lh": "L", "rh": "R", "l": "L", "r": "R"}.get(text, text)


def parse_feature(text: str) -> tuple[str, float]:
    """The name and weight in ``NAME`` or ``NAME=WEIGHT``."""
    name, given, weight = text.partition("=")
    try:
        return name, float(weight) if given else 1.0
    except ValueError:
        raise InputError(f"{text!r} is not NAME or NAME=NUMBER") from None


@dataclass(frozen=True, kw_only=True)
class Guidance:
    """The method, and the names of the files that guide it.

    ``features`` may also be given as the command line has them, such as ``["myelin=2"]``.
    """

    method: str = METHODS[0]
    smoothness: float | None = None
    features: Mapping[str, float] = field(default_factory=dict)
    mask: str | None = None
    exclude: str | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(
                f"The method must be one of {', '.join(METHODS)}, not {self.method!r}."
            )
        features: Any = [self.features] if isinstance(self.features, str) else self.features
        if not isinstance(features, Mapping):
            features = [parse_feature(each) if isinstance(each, str) else each for each in features]
        object.__setattr__(self, "features", {k: float(w) for k, w in dict(features).items()})

    def for_atlas(self, atlas: str | None) -> Self:
        """With the settings of the atlas's own subjects, where the user gave none."""
        from ..io.stored.atlas import atlas_settings

        stored = atlas_settings(atlas) if atlas else {}
        smoothness = stored.get("smoothness") if self.smoothness is None else self.smoothness
        features = {**stored.get("weights", {}), **self.features}
        return replace(self, smoothness=smoothness, features=features)

    @property
    def settings(self) -> "Settings":
        from ..registration.method import METHODS as CLASSES

        given = {} if self.smoothness is None else {"smoothness": float(self.smoothness)}
        return CLASSES[self.method](weights=self.features, **given)

    @property
    def file_names(self) -> dict[str, Any]:
        """As ``find_subjects`` takes them."""
        features = [name for name, weight in self.features.items() if weight]
        return {"features": features, "mask": self.mask, "exclude": self.exclude}
