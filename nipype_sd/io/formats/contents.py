"""All that a surface file holds, whatever its format, so that none of it is lost on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...geometry.arrays import Array
from ...labels.parcellation import Parcellation, Region

LABEL, SHAPE, SERIES = "label", "shape", "time series"
TIME_STEP = "TimeStep"


@dataclass(frozen=True, eq=False)
class Layer:
    """Values (V,) or (V, K) of the file's own type, with their NIfTI intent and metadata."""

    values: Array
    intent: str = SHAPE
    meta: Mapping[str, str] = field(default_factory=dict)

    @property
    def whole(self) -> bool:
        """True if the values could be labels' keys. NaN stands for no label."""
        if np.can_cast(self.values.dtype, np.int32):
            return True
        known = self.values[np.isfinite(self.values)].astype(float)
        return bool(len(known) and np.abs(known).max() < 2**31 and not (known % 1).any())

    @property
    def numbers(self) -> Array:
        """The values as such keys."""
        return np.where(np.isfinite(self.values), self.values, 0).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Contents:
    """Per-vertex layers, a mesh, or both. ``regions`` and ``blank`` are as for a Parcellation."""

    layers: Sequence[Layer] = ()
    points: Layer | None = None
    faces: Array | None = None
    meta: Mapping[str, str] = field(default_factory=dict)
    regions: Sequence[Region] = ()
    blank: str | None = None

    @classmethod
    def of_labels(cls, labels: Parcellation) -> "Contents":
        layer = Layer(labels.numbers.astype(np.int32), LABEL, {"Name": "labels"})
        return cls([layer], regions=labels.regions, blank=labels.blank)

    @property
    def columns(self) -> Array:
        """Every layer, shape (V, K)."""
        if not self.layers:
            raise ValueError("it does not hold per-vertex maps")
        return np.column_stack([layer.values for layer in self.layers])

    @property
    def time_step(self) -> float:
        """As the file gives it, in its own unit; 0 if it does not."""
        for meta in (*(layer.meta for layer in self.layers[:1]), self.meta):
            try:
                return float(meta[TIME_STEP])
            except (KeyError, ValueError):
                continue
        return 0.0

    def parcellation(self) -> Parcellation:
        """The one layer, as labels."""
        if self.columns.shape[1] != 1:
            raise ValueError("it does not hold exactly one value a vertex")
        if not self.layers[0].whole:
            raise ValueError("its values are not whole numbers, so it is a map and not labels")
        return self.named(self.layers[0].numbers.ravel())

    def named(self, numbers: Array) -> Parcellation:
        return replace(Parcellation.from_numbers(numbers, self.regions), blank=self.blank)
