"""Files that pass between a workflow's nodes. They are not a stored format and may change."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...atlas.average import Sums
from ...atlas.build import seed_rank
from ...geometry.arrays import Array, as_float
from ...registration.features import Features
from ..files import PathLike
from .archive import open_archive, write_archive


def write_features(path: PathLike, features: Features) -> Path:
    return write_archive(path, "features", 1, {"rank": seed_rank(features)}, features)


def read_features(path: PathLike) -> Features:
    with open_archive(path, "features", 1) as (_, arrays):
        return {name: as_float(arrays[name]) for name in arrays if name != "header"}


def read_seed_rank(path: PathLike) -> tuple[float, str]:
    with open_archive(path, "features", 1) as (header, _):
        return header["rank"][0], header["rank"][1]


def write_modes(path: PathLike, modes: Array, rank: tuple[float, str]) -> Path:
    return write_archive(path, "features", 1, {"rank": rank}, {"modes": modes})


def read_modes(path: PathLike) -> Array:
    return read_features(path)["modes"]


def write_sums(path: PathLike, sums: Sums) -> Path:
    return write_archive(path, "sums", 1, {"subjects": sums.subjects}, sums.totals)


def read_sums(path: PathLike) -> Sums:
    with open_archive(path, "sums", 1) as (header, arrays):
        totals = {name: np.asarray(arrays[name]) for name in arrays if name != "header"}
        return Sums(header["subjects"], totals)


def write_arrays(path: PathLike, arrays: Mapping[str, Array]) -> Path:
    """Arrays under any names."""
    numbered = {str(i): values for i, values in enumerate(arrays.values())}
    return write_archive(path, "arrays", 1, {"names": list(arrays)}, numbered)


def read_arrays(path: PathLike) -> dict[str, Array]:
    with open_archive(path, "arrays", 1) as (header, arrays):
        return {name: arrays[str(i)] for i, name in enumerate(header["names"])}


def write_points(path: PathLike, points: Mapping[str, Array]) -> Path:
    """Many short lists of points (N, 3), as one array, which is far quicker to read."""
    header = {"counts": {name: len(values) for name, values in points.items()}}
    stacked = np.concatenate([np.empty((0, 3), np.float32), *points.values()])
    return write_archive(path, "points", 1, header, {"points": stacked})


def read_points(path: PathLike) -> dict[str, Array]:
    with open_archive(path, "points", 1) as (header, arrays):
        parts = np.split(arrays["points"], np.cumsum(list(header["counts"].values()), dtype=int))
        return dict(zip(header["counts"], parts, strict=False))
