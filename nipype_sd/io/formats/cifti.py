"""The cortex of dense CIFTI files: scalars, series and labels."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from nibabel import cifti2

from ...geometry.arrays import Array
from ...labels.parcellation import Parcellation, Region, is_cortex
from ..limits import check_bytes, check_vertices
from .contents import LABEL, SERIES, SHAPE, Contents, Layer

_STRUCTURES = {"L": "CIFTI_STRUCTURE_CORTEX_LEFT", "R": "CIFTI_STRUCTURE_CORTEX_RIGHT"}
_INTENTS = {LABEL: "ConnDenseLabel", SERIES: "ConnDenseSeries", SHAPE: "ConnDenseScalar"}
ENDINGS = {LABEL: ".dlabel.nii", SERIES: ".dtseries.nii", SHAPE: ".dscalar.nii"}
_PIXDIM = 104
_NOTHING: Region = 0, "???", (255, 255, 255)


@dataclass(frozen=True, eq=False)
class Dense:
    """By hemisphere, layers on the whole mesh, and True at the vertices that the file holds.

    Elsewhere a map is NaN and a label 0. ``others`` counts all its places that are not cortex.
    """

    sides: Mapping[str, Contents]
    kept: Mapping[str, Array] = field(default_factory=dict)
    others: int = 0


def parse(content: bytes) -> Dense:
    try:
        with warnings.catch_warnings(action="ignore"):
            image = cifti2.Cifti2Image.from_bytes(_with_unit_voxels(content))
            check_bytes(4 * int(np.prod(image.shape, dtype=object)))
            rows, places = (image.header.get_axis(k) for k in range(len(image.shape)))
            data = np.asarray(image.dataobj, np.float32)
    except Exception as error:  # nibabel passes on whatever its header or XML step raises
        raise ValueError(f"it is not a whole CIFTI file ({error})") from error
    kinds = {cifti2.LabelAxis: LABEL, cifti2.SeriesAxis: SERIES, cifti2.ScalarAxis: SHAPE}
    if type(rows) not in kinds or not isinstance(places, cifti2.BrainModelAxis):
        raise ValueError("it is not a dscalar, dlabel or dtseries file")
    intent, sides, kept = kinds[type(rows)], {}, {}
    regions = _regions(rows) if intent == LABEL else ()
    for hemi, structure in _STRUCTURES.items():
        if not (own := (places.name == structure) & places.surface_mask).any():
            continue
        count, listed = places.nvertices[structure], places.vertex[own]
        check_vertices(count)
        if listed.max() >= count:
            raise ValueError(f"it lists vertices outside its mesh's {count}")
        values = np.full((len(data), count), 0 if intent == LABEL else np.nan, np.float32)
        values[:, listed], kept[hemi] = data[:, own], np.bincount(listed, minlength=count) > 0
        layers = [Layer(row, intent, _meta(rows, k)) for k, row in enumerate(values)]
        sides[hemi] = Contents(layers, regions=regions)
    if not sides:
        raise ValueError("it holds no cortical surface")
    return Dense(sides, kept, len(places) - sum(map(np.count_nonzero, kept.values())))


def _with_unit_voxels(content: bytes) -> bytes:
    """The header's voxel sizes mean nothing here, but nibabel refuses some that the HCP wrote."""
    ones = np.ones(8, "<f8" if content[0] else ">f8").tobytes()
    return content[:_PIXDIM] + ones + content[_PIXDIM + len(ones) :]


def _meta(rows: Any, k: int) -> dict[str, str]:
    if isinstance(rows, cifti2.SeriesAxis):
        return {"TimeStep": str(rows.step), "Start": str(rows.start), "Unit": rows.unit}
    return {**rows.meta[k], "Name": str(rows.name[k])}


def _regions(rows: Any) -> list[Region]:
    listed = {key: entry for table in rows.label for key, entry in table.items()}
    if any(listed[key][0] != name for table in rows.label for key, (name, _) in table.items()):
        raise ValueError("its maps number their regions differently; split it into one file each")
    return [
        (key, name, (round(255 * red), round(255 * green), round(255 * blue)))
        for key, (name, (red, green, blue, _)) in listed.items()
    ]


def format_dense(dense: Dense) -> bytes:
    """The sides must have the same layers."""
    sides = dict(sorted(dense.sides.items()))
    layers = next(iter(sides.values())).layers
    values = {hemi: contents.columns for hemi, contents in sides.items()}
    kept = {h: dense.kept.get(h, np.ones(len(v), bool)) for h, v in values.items()}
    count, meta = next(iter(values.values())).shape[1], layers[0].meta
    names = [a.meta.get("Name", "") for a in layers] if len(layers) == count else [""] * count
    if (intent := layers[0].intent) == LABEL:
        values, regions = _one_table(sides)
        table = {k: (n, (*(c / 255 for c in rgb), float(n != "???"))) for k, n, rgb in regions}
        rows = cifti2.LabelAxis(names, [table] * count)
    elif intent == SERIES:
        step = next(iter(sides.values())).time_step or 1
        rows = cifti2.SeriesAxis(
            float(meta.get("Start", 0)), step, count, meta.get("Unit", "second")
        )
    else:
        rows, intent = cifti2.ScalarAxis(names), SHAPE
    first, *rest = (cifti2.BrainModelAxis.from_mask(kept[h], _STRUCTURES[h]) for h in sides)
    data = np.concatenate([values[hemi][kept[hemi]] for hemi in sides]).T.astype(np.float32)
    image = cifti2.Cifti2Image(data, (rows, sum(rest, first)))
    image.nifti_header.set_intent(_INTENTS[intent], name=_INTENTS[intent])
    return bytes(image.to_bytes())


def _one_table(sides: Mapping[str, Contents]) -> tuple[dict[str, Array], list[Region]]:
    """Keys for both sides together. One file's stay; two files' are told apart as HCP's are."""
    tables = {h: c.named(np.unique(c.columns).astype(np.int32)) for h, c in sides.items()}
    values = {hemi: contents.columns for hemi, contents in sides.items()}
    if len(sides) == 1 or sides["L"].regions is sides["R"].regions != ():
        return values, list({r[0]: r for t in tables.values() for r in t.regions}.values())
    regions, offset = [_NOTHING], 0
    for hemi, table in tables.items():
        cortex = [region for region in table.regions if is_cortex(region[1])]
        offset += 1 - min(1, *(key for key, _, _ in cortex))
        listed = np.isin(values[hemi], [key for key, _, _ in cortex])
        values[hemi] = np.where(listed, values[hemi] + offset, 0)
        regions += [(k + offset, _sided(name, hemi, tables), rgb) for k, name, rgb in cortex]
        offset = max(key for key, _, _ in regions)
    return values, regions


def _sided(name: str, hemi: str, tables: Mapping[str, Parcellation]) -> str:
    return f"{hemi}_{name}" if all(name in each.table for each in tables.values()) else name
