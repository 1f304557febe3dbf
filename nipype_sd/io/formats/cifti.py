"""Parse and format the cortex of dense CIFTI files: maps, time series and labels.

A CIFTI file is a NIfTI-2 header, XML that describes two axes, and a matrix. Each row is a map, a
time point or a set of labels. Each column is a *grayordinate*: a vertex of one hemisphere's cortex,
or a vertex or voxel of some other structure. A hemisphere need not list all of its vertices, and
usually leaves out the medial wall. Only the cortex is read and written here.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from nibabel import Nifti2Header, Nifti2Image, cifti2
from nibabel.nifti1 import Nifti1Extension

from ...errors import DefectError
from ...geometry.arrays import Array
from ...labels.parcellation import Region
from ..limits import check_bytes, check_vertices
from .contents import (
    LABEL,
    MILLISECOND,
    SECOND,
    SERIES,
    SHAPE,
    TIME_STEP,
    TIME_UNIT,
    FileContents,
    Layer,
    choose_key_of_no_label,
    region_to_rgba,
)
from .label_table import SHARED_TABLE_MARK, share_label_table

ENDINGS = {LABEL: ".dlabel.nii", SERIES: ".dtseries.nii", SHAPE: ".dscalar.nii"}
"""How a file's name ends, by the intent of its layers."""

_STRUCTURE_OF_HEMI = {"L": "CIFTI_STRUCTURE_CORTEX_LEFT", "R": "CIFTI_STRUCTURE_CORTEX_RIGHT"}
_INTENT_OF_ROW_AXIS = {cifti2.LabelAxis: LABEL, cifti2.SeriesAxis: SERIES, cifti2.ScalarAxis: SHAPE}
_NIFTI_INTENT = {LABEL: "ConnDenseLabel", SERIES: "ConnDenseSeries", SHAPE: "ConnDenseScalar"}

_PIXDIM_OFFSET = 104  # the byte at which a NIfTI-2 header has its voxel sizes
_PIXDIM_LENGTH = 8  # they are this many 64-bit floats
_BYTES_PER_VALUE = 4
_CIFTI_EXTENSION_CODE = 32


@dataclass(frozen=True, eq=False)
class DenseCortex:
    """The cortex of a dense CIFTI file.

    Attributes
    ----------
    sides : mapping of str to FileContents
        For each hemisphere, L or R, the layers on its whole mesh. At a vertex that the file does
        not list, a map is NaN and a label is 0, or -1 if 0 is a region of cortex.
    kept : mapping of str to ndarray of shape (n_vertices,)
        For each hemisphere, True at the vertices that the file lists. By default it lists all.
    others : int
        The number of the file's grayordinates that are not cortex.
    """

    sides: Mapping[str, FileContents]
    kept: Mapping[str, Array] = field(default_factory=dict)
    others: int = 0


# Parsing


def parse(content: bytes) -> DenseCortex:
    """Return the cortex of a dscalar, dlabel or dtseries file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            image = cifti2.Cifti2Image.from_bytes(_reset_voxel_sizes(content))
            n_values = int(np.prod(image.shape, dtype=object))  # as objects, they cannot overflow
            check_bytes(_BYTES_PER_VALUE * n_values)
            row_axis, grayordinates = (image.header.get_axis(k) for k in range(len(image.shape)))
            matrix = np.asarray(image.dataobj, np.float32)
    except Exception as error:  # nibabel passes on whatever its header or XML step raises
        raise ValueError(f"it is not a whole CIFTI file ({error})") from error

    intent = _INTENT_OF_ROW_AXIS.get(type(row_axis))
    if intent is None or not isinstance(grayordinates, cifti2.BrainModelAxis):
        raise DefectError(
            "it is not a dscalar, dlabel or dtseries file",
            "Give one that has a value at each vertex.",
        )

    regions: list[Region] = []
    meta = {}
    missing_value = np.nan
    if intent == LABEL:
        regions = _drop_other_structures(_merge_row_tables(row_axis), matrix, grayordinates)
        meta = dict(SHARED_TABLE_MARK)
        missing_value = choose_key_of_no_label(regions)

    hemispheres = {}
    is_listed = {}
    for hemi, structure in _STRUCTURE_OF_HEMI.items():
        is_in_hemi = (grayordinates.name == structure) & grayordinates.surface_mask
        if not is_in_hemi.any():
            continue

        n_vertices = grayordinates.nvertices[structure]
        listed_vertices = grayordinates.vertex[is_in_hemi]
        check_vertices(n_vertices)
        if listed_vertices.max() >= n_vertices:
            raise ValueError(f"it lists vertices outside its mesh's {n_vertices}")

        rows = np.full((len(matrix), n_vertices), missing_value, np.float32)
        rows[:, listed_vertices] = matrix[:, is_in_hemi]
        layers = [Layer(row, intent, _read_row_meta(row_axis, k)) for k, row in enumerate(rows)]
        hemispheres[hemi] = FileContents(layers, meta=meta, regions=regions)
        is_listed[hemi] = np.bincount(listed_vertices, minlength=n_vertices) > 0

    if not hemispheres:
        raise DefectError(
            "it holds no cortical surface",
            "Give a file that has the left or right cortex.",
        )
    n_cortical = sum(int(mask.sum()) for mask in is_listed.values())
    return DenseCortex(hemispheres, is_listed, len(grayordinates) - n_cortical)


def _reset_voxel_sizes(content: bytes) -> bytes:
    """Return the file with the voxel sizes in its NIfTI header set to 1.

    They mean nothing in CIFTI, but nibabel refuses some that the HCP wrote.
    """
    is_little_endian = content[0] != 0  # The header starts with its size, which is small.
    ones = np.ones(_PIXDIM_LENGTH, "<f8" if is_little_endian else ">f8").tobytes()
    return content[:_PIXDIM_OFFSET] + ones + content[_PIXDIM_OFFSET + len(ones) :]


def _read_row_meta(row_axis: cifti2.Axis, row: int) -> dict[str, str]:
    """Return a row's metadata: the timing of a series, or else the row's own, with its name."""
    if isinstance(row_axis, cifti2.SeriesAxis):
        return {
            TIME_STEP: str(row_axis.step),
            "Start": str(row_axis.start),
            TIME_UNIT: row_axis.unit,
        }

    meta = dict(row_axis.meta[row])
    meta["Name"] = str(row_axis.name[row])
    return meta


def _merge_row_tables(row_axis: cifti2.LabelAxis) -> list[Region]:
    """Return the regions of all rows, each of which has its own table. The tables must agree."""
    merged_table: dict[int, tuple[str, tuple[float, ...]]] = {}
    for table in row_axis.label:
        for key, (name, rgba) in table.items():
            earlier_name, _ = merged_table.get(key, (name, rgba))
            if name != earlier_name:
                raise DefectError(
                    "its maps number their regions differently",
                    "Put each in a file of its own, with wb_command -cifti-merge.",
                )
            merged_table[key] = (name, rgba)

    regions = []
    for key, (name, rgba) in merged_table.items():
        red, green, blue, _ = rgba
        colour = (round(255 * red), round(255 * green), round(255 * blue))
        regions.append((key, name, colour))
    return regions


def _drop_other_structures(
    regions: list[Region], matrix: Array, grayordinates: cifti2.BrainModelAxis
) -> list[Region]:
    """Return the regions without those that lie wholly outside the cortex, and would be empty."""
    is_cortical = np.isin(grayordinates.name, list(_STRUCTURE_OF_HEMI.values()))
    keys_elsewhere = np.setdiff1d(matrix[:, ~is_cortical], matrix[:, is_cortical])
    dropped_keys = set(keys_elsewhere.tolist()) - {0}
    return [(key, name, colour) for key, name, colour in regions if key not in dropped_keys]


# Formatting


def format_dense(dense: DenseCortex) -> bytes:
    """Return a dlabel, dtseries or dscalar file, as the first layer's intent calls for.

    If there are two hemispheres, they must have the same layers.
    """
    hemispheres = dict(sorted(dense.sides.items()))
    values = {hemi: contents.columns for hemi, contents in hemispheres.items()}

    first_hemi = min(hemispheres)
    first_contents = hemispheres[first_hemi]
    n_rows = values[first_hemi].shape[1]
    intent = first_contents.layers[0].intent

    if intent == LABEL:
        values, regions = share_label_table(hemispheres)
        row_axis = _make_label_axis(_name_rows(first_contents, n_rows), regions)
    elif intent == SERIES:
        row_axis = _make_series_axis(first_contents, n_rows)
    else:
        intent = SHAPE
        row_axis = cifti2.ScalarAxis(_name_rows(first_contents, n_rows))

    is_listed = {}
    for hemi in hemispheres:
        every_vertex = np.ones(len(values[hemi]), bool)
        is_listed[hemi] = dense.kept.get(hemi, every_vertex)

    matrix = np.concatenate([values[hemi][is_listed[hemi]] for hemi in hemispheres])
    matrix = matrix.T.astype(np.float32)
    row_xml = row_axis.to_mapping(0).to_xml()
    column_xml = _format_grayordinates(is_listed)
    xml = b'<CIFTI Version="2.0"><Matrix>' + row_xml + column_xml + b"</Matrix></CIFTI>"

    header = Nifti2Header()
    header.set_intent(_NIFTI_INTENT[intent], name=_NIFTI_INTENT[intent])
    header.extensions.append(Nifti1Extension(_CIFTI_EXTENSION_CODE, xml))

    # NIfTI reserves its first four axes for space and time.
    image = Nifti2Image(matrix.reshape(1, 1, 1, 1, *matrix.shape), None, header)
    return bytes(image.to_bytes())


def _name_rows(contents: FileContents, n_rows: int) -> list[str]:
    """Return the layers' names, or empty ones if some layer fills several rows."""
    if len(contents.layers) != n_rows:
        return [""] * n_rows
    return [layer.meta.get("Name", "") for layer in contents.layers]


def _make_label_axis(row_names: list[str], regions: list[Region]) -> cifti2.LabelAxis:
    """Return the axis of named rows of labels, all of which have the same regions."""
    table = {}
    for region in regions:
        key, name, _ = region
        table[key] = (name, region_to_rgba(region))
    return cifti2.LabelAxis(row_names, [table] * len(row_names))


def _make_series_axis(contents: FileContents, n_rows: int) -> cifti2.SeriesAxis:
    """Return the axis of a time series, which by default starts at 0 and has steps of 1 s."""
    meta = contents.layers[0].meta
    start = float(meta.get("Start", 0))
    step = contents.time_step
    unit = contents.time_unit or SECOND
    if unit == MILLISECOND:  # CIFTI has no such unit.
        start /= 1000
        step = contents.time_step_in(SECOND)
        unit = SECOND
    return cifti2.SeriesAxis(start, step or 1, n_rows, unit)


def _format_grayordinates(is_listed: Mapping[str, Array]) -> bytes:
    """Return the XML for the axis of the vertices that are True in each hemisphere's mask.

    nibabel writes the same, but takes fifty times as long, as it checks each vertex in Python.
    """
    elements = [
        '<MatrixIndicesMap AppliesToMatrixDimension="1" '
        'IndicesMapToDataType="CIFTI_INDEX_TYPE_BRAIN_MODELS">'
    ]
    n_earlier_columns = 0
    for hemi, mask in is_listed.items():
        vertices = np.flatnonzero(mask).tolist()
        if not vertices:
            continue
        elements.append(
            f'<BrainModel IndexOffset="{n_earlier_columns}" IndexCount="{len(vertices)}" '
            f'ModelType="CIFTI_MODEL_TYPE_SURFACE" BrainStructure="{_STRUCTURE_OF_HEMI[hemi]}" '
            f'SurfaceNumberOfVertices="{len(mask)}">'
            f"<VertexIndices>{' '.join(map(str, vertices))}</VertexIndices></BrainModel>"
        )
        n_earlier_columns += len(vertices)
    elements.append("</MatrixIndicesMap>")
    return "".join(elements).encode()
