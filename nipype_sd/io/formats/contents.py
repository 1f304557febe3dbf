"""Hold all that a surface file has, whatever its format, so that none is lost on the way through.

A *layer* is one array of a file, such as a map, a set of labels or one time point. Its *intent*
says which of those it is, in the words of the NIfTI and GIFTI standards.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import DefectError
from ...geometry.arrays import Array
from ...labels.parcellation import NO_LABEL, Parcellation, Region, is_cortex

# The intents of layers, as nibabel spells them.
LABEL = "label"
SHAPE = "shape"
SERIES = "time series"
POINTSET = "pointset"

TIME_STEP = "TimeStep"
"""The key of the metadata that gives the time between the layers of a series."""

TIME_UNIT = "Unit"
"""The key of the metadata that gives the time step's unit."""

# The units of a series' steps. All but milliseconds are CIFTI's.
SECOND = "SECOND"
MILLISECOND = "MILLISECOND"
_SERIES_UNITS = (SECOND, MILLISECOND, "HERTZ", "METER", "RADIAN")
_STEPS_PER_SECOND = {SECOND: 1, MILLISECOND: 1000}

RECORD_KEY = "NipypeSDDescription"
"""The key of the metadata in which we say, as JSON, what space and mesh a file is of."""

UNLABELLED_NAME = "???"
"""Connectome Workbench's name for the region of vertices that have no label."""


@dataclass(frozen=True, eq=False)
class Layer:
    """One array of per-vertex values.

    Attributes
    ----------
    values : ndarray of shape (n_vertices,) or (n_vertices, n_columns)
        The values, in the file's own data type.
    intent : str
        What they are: `SHAPE` for a map, `LABEL`, `SERIES`, `POINTSET`, or another NIfTI intent.
    meta : mapping of str to str
        The array's own metadata, such as its ``Name``.
    """

    values: Array
    intent: str = SHAPE
    meta: Mapping[str, str] = field(default_factory=dict)

    @property
    def whole(self) -> bool:
        """Whether the values could be labels' keys: whole numbers that fit in 32 bits.

        NaN stands for no label, but some value must be finite.
        """
        if np.can_cast(self.values.dtype, np.int32):
            return True

        finite_values = self.values[np.isfinite(self.values)].astype(float)
        if not len(finite_values) or np.abs(finite_values).max() >= 2**31:
            return False
        fractions = finite_values % 1
        return not fractions.any()

    @property
    def numbers(self) -> Array:
        """The values as 32-bit integers, with 0 if not finite. See also `FileContents.keys_of`."""
        return np.where(np.isfinite(self.values), self.values, 0).astype(np.int32)


@dataclass(frozen=True, eq=False)
class FileContents:
    """What one file holds: per-vertex layers, a mesh, or both.

    Attributes
    ----------
    layers : sequence of Layer
        The maps, labels or time points.
    points : Layer or None
        The mesh's coordinates, of shape (n_vertices, 3).
    faces : ndarray of shape (n_faces, 3), or None
        The mesh's triangles.
    meta : mapping of str to str
        The metadata of the file as a whole.
    regions : sequence of (int, str, colour)
        The label table: each region's key, name and colour.
    blank : str or None
        The region, if any, whose vertices a FreeSurfer annotation left without a colour.
    """

    layers: Sequence[Layer] = ()
    points: Layer | None = None
    faces: Array | None = None
    meta: Mapping[str, str] = field(default_factory=dict)
    regions: Sequence[Region] = ()
    blank: str | None = None

    @classmethod
    def of_labels(cls, labels: Parcellation) -> "FileContents":
        """Return the contents of a file that holds just this parcellation."""
        layer = Layer(labels.numbers.astype(np.int32), LABEL, {"Name": "labels"})
        return cls([layer], regions=labels.regions, blank=labels.blank)

    @property
    def columns(self) -> Array:
        """A new array of all the layers side by side, of shape (n_vertices, n_columns)."""
        if not self.layers:
            raise DefectError(
                "it does not hold per-vertex maps",
                "Give a map, not a surface.",
            )
        return np.column_stack([layer.values for layer in self.layers])

    @property
    def time_step(self) -> float:
        """The time between layers, in the file's own unit, or 0 if the file does not give it.

        The first layer's metadata are asked first, and then the file's.
        """
        sources = [self.layers[0].meta, self.meta] if self.layers else [self.meta]
        for meta in sources:
            try:
                step = float(meta[TIME_STEP])
            except (KeyError, ValueError):
                continue
            if np.isfinite(step):
                return step
        return 0.0

    @property
    def time_unit(self) -> str | None:
        """The unit of `time_step`, such as `SECOND`, or None if the file does not give it."""
        meta = self.layers[0].meta if self.layers else {}
        unit = meta.get(TIME_UNIT, self.meta.get(TIME_UNIT, "")).upper()
        return unit if unit in _SERIES_UNITS else None

    def time_step_in(self, unit: str) -> float:
        """Return the time step in `SECOND` or `MILLISECOND`, or 0 if it is not a time.

        A step of no stated unit is taken to be in `unit` already.
        """
        own_unit = self.time_unit or unit
        if own_unit not in _STEPS_PER_SECOND:
            return 0.0
        return self.time_step * _STEPS_PER_SECOND[unit] / _STEPS_PER_SECOND[own_unit]

    def keys_of(self, layer: Layer) -> Array:
        """Return a layer as keys of the label table. Whatever is not finite has no label."""
        key_of_no_label = np.int32(choose_key_of_no_label(self.regions))
        return np.where(np.isfinite(layer.values), layer.numbers, key_of_no_label)

    def parcellation(self) -> Parcellation:
        """Return the only layer as labels. Raises ValueError unless it is of whole numbers."""
        if self.columns.shape[1] != 1:
            raise DefectError(
                "it does not hold exactly one value a vertex",
                "Give a file with one parcellation.",
            )
        layer = self.layers[0]
        if not layer.whole:
            raise DefectError(
                "its values are not whole numbers, so it is a map and not labels",
                "Give a parcellation. If it was one, resample its original with sdtool resample "
                "--kind labels.",
            )
        return self.named(self.keys_of(layer).ravel())

    def named(self, numbers: Array) -> Parcellation:
        """Return a parcellation of these keys, with the names and colours of the file's table."""
        labels = Parcellation.from_numbers(numbers, self.regions)
        return replace(labels, blank=self.blank)


def choose_key_of_no_label(regions: Sequence[Region]) -> int:
    """Return the key of unlabelled vertices: 0, unless a region of cortex has that."""
    if any(key == 0 and is_cortex(name) for key, name, _ in regions):
        return NO_LABEL
    return 0


def region_to_rgba(region: Region) -> tuple[float, float, float, float]:
    """Return a region's red, green, blue and opacity from 0 to 1, as GIFTI and CIFTI store them."""
    _, name, (red, green, blue) = region
    opacity = 0.0 if name == UNLABELLED_NAME else 1.0
    return red / 255, green / 255, blue / 255, opacity
