"""The options that steer a surface registration: the method, its features and its masks.

The commands import this module to parse their arguments, so it imports nothing slow at its top.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ..defaults import METHODS, VOLUME_METHOD
from ..errors import InputError

if TYPE_CHECKING:
    from ..registration.settings import Settings

_HEMI_BY_SPELLING = {"lh": "L", "rh": "R", "l": "L", "r": "R"}
_DEFAULT_WEIGHT = 1.0


def normalise_hemi(text: str) -> str:
    """Return ``L`` or ``R`` for spellings such as FreeSurfer's ``lh``, and other text as it is."""
    return _HEMI_BY_SPELLING.get(text, text)


def check_surface_method(method: str) -> str:
    """Return a method's name, unless it is the method for volumes, which is refused."""
    if method == VOLUME_METHOD:
        raise InputError(
            f"{VOLUME_METHOD} is for volumes. Register two images with sdtool register-volume, or "
            f"a cohort with nipype-sd --method {VOLUME_METHOD}."
        )
    return method


def parse_feature(text: str) -> tuple[str, float]:
    """Return the name and the weight in ``NAME=WEIGHT``. A bare ``NAME`` has weight 1."""
    if "=" not in text:
        return text, _DEFAULT_WEIGHT

    name, weight = text.split("=", maxsplit=1)
    try:
        return name, float(weight)
    except ValueError:
        raise InputError(f"{text!r} is not NAME or NAME=NUMBER") from None


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The method of a surface registration, and the names of the files that guide it.

    Attributes
    ----------
    method : {"demons", "dartel", "spectral"}, default "demons"
        The registration method.
    smoothness : float, optional
        Scales the warp's smoothing. Above 1 there is less distortion, and below 1 a closer fit.
        By default it is the atlas's, or else 1.
    features : mapping of str to float, optional
        The weight of each further map to register on, by its name. They may also be given as the
        command line has them, such as ``["myelin=2"]``.
    mask : str, optional
        The name of the vertices to use, such as ``"cortex"``. By default all are used.
    exclude : str, optional
        The name of the vertices to leave out, such as a lesion.
    """

    _known_methods: ClassVar[tuple[str, ...]] = METHODS

    method: str = METHODS[0]
    smoothness: float | None = None
    features: Mapping[str, float] = field(default_factory=dict)
    mask: str | None = None
    exclude: str | None = None

    def __post_init__(self) -> None:
        """Refuse an unknown method, and turn the features into a dictionary of weights."""
        if self.method not in self._known_methods:
            check_surface_method(self.method)
            known_methods = ", ".join(self._known_methods)
            raise InputError(f"The method must be one of {known_methods}, not {self.method!r}.")
        object.__setattr__(self, "features", _as_weights(self.features))  # The class is frozen.

    def for_atlas(self, atlas: str | None) -> Self:
        """Fill in the settings with which an atlas's own subjects were registered.

        Parameters
        ----------
        atlas : str or None
            The path of an atlas, or ``"fsaverage"``. With None, nothing is filled in.

        Returns
        -------
        options : same class as this
            A copy that has the atlas's smoothness and feature weights, where this has none.

        Raises
        ------
        InputError
            If the atlas cannot be read.
        """
        from ..io.stored.atlas import atlas_settings  # This is slow to import.

        stored_settings = atlas_settings(atlas) if atlas else {}
        smoothness = self.smoothness
        if smoothness is None:
            smoothness = stored_settings.get("smoothness")

        weights = dict(stored_settings.get("weights", {}))
        weights.update(self.features)
        return replace(self, smoothness=smoothness, features=weights)

    @property
    def settings(self) -> "Settings":
        """The registration method, set up with this smoothness and these feature weights.

        Returns
        -------
        settings : Demons, Dartel or Spectral
            An instance of the class that `method` names.
        """
        from ..registration.method import METHODS as CLASS_BY_METHOD  # This is slow to import.

        method_class = CLASS_BY_METHOD[self.method]
        if self.smoothness is None:
            return method_class(weights=self.features)
        return method_class(weights=self.features, smoothness=float(self.smoothness))

    @property
    def file_names(self) -> dict[str, Any]:
        """The names of the maps and masks to look for in each subject's folder.

        Returns
        -------
        names : dict
            The keyword arguments ``features``, ``mask`` and ``exclude`` of
            `nipype_sd.io.find_subjects`. Features of weight 0 are left out.
        """
        used_features = [name for name, weight in self.features.items() if weight != 0]
        return {"features": used_features, "mask": self.mask, "exclude": self.exclude}


def _as_weights(features: Any) -> dict[str, float]:
    """Return weights by name, from a mapping, a ``NAME=WEIGHT``, or a list of those or of pairs."""
    if isinstance(features, str):
        features = [features]
    if not isinstance(features, Mapping):
        pairs = [parse_feature(item) if isinstance(item, str) else item for item in features]
        features = dict(pairs)
    return {name: float(weight) for name, weight in features.items()}
