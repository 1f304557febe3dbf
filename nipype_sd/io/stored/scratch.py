"""Write and read the files that pass between a workflow's nodes.

They are ``.npz`` archives, like an atlas, but no later release need read them, so they may change.

A subject's *seed rank* is its size and a hash. The subjects that start an atlas are chosen by it.
It is kept in a file's header, so that it can be read without the arrays.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...atlas.average import AtlasSums
from ...atlas.build import seed_rank
from ...geometry.arrays import Array, as_float
from ...registration.features import Features
from ..endings import PathLike
from .archive import open_archive, write_archive

_VERSION = 1


def write_features(path: PathLike, features: Features) -> Path:
    """Write a subject's features, with its seed rank."""
    return write_archive(path, "features", _VERSION, {"rank": seed_rank(features)}, features)


def read_features(path: PathLike) -> Features:
    """Read a file from `write_features`."""
    with open_archive(path, "features", _VERSION) as (_, arrays):
        return {name: as_float(arrays[name]) for name in arrays if name != "header"}


def write_modes(path: PathLike, modes: Array, rank: tuple[float, str]) -> Path:
    """Write a surface's Laplacian eigenmodes (n_vertices, n_modes), with its seed rank."""
    return write_archive(path, "features", _VERSION, {"rank": rank}, {"modes": modes})


def read_modes(path: PathLike) -> Array:
    """Read a file from `write_modes`."""
    return read_features(path)["modes"]


def read_seed_rank(path: PathLike) -> tuple[float, str]:
    """Read only the seed rank of a file from `write_features` or `write_modes`."""
    with open_archive(path, "features", _VERSION) as (header, _):
        size, content_hash = header["rank"]
        return size, content_hash


def write_sums(path: PathLike, sums: AtlasSums) -> Path:
    """Write the running sums of some registered subjects, from which an atlas is averaged."""
    return write_archive(path, "sums", _VERSION, {"subjects": sums.subjects}, sums.totals)


def read_sums(path: PathLike) -> AtlasSums:
    """Read a file from `write_sums`."""
    with open_archive(path, "sums", _VERSION) as (header, arrays):
        totals = {name: np.asarray(arrays[name]) for name in arrays if name != "header"}
        return AtlasSums(header["subjects"], totals)


def write_arrays(path: PathLike, arrays: Mapping[str, Array]) -> Path:
    """Write arrays by name. Any name will do, since the archive's members are only numbered."""
    numbered_arrays = {str(i): values for i, values in enumerate(arrays.values())}
    return write_archive(path, "arrays", _VERSION, {"names": list(arrays)}, numbered_arrays)


def read_arrays(path: PathLike) -> dict[str, Array]:
    """Read a file from `write_arrays`."""
    with open_archive(path, "arrays", _VERSION) as (header, numbered_arrays):
        return {name: numbered_arrays[str(i)] for i, name in enumerate(header["names"])}


def write_points(path: PathLike, points: Mapping[str, Array]) -> Path:
    """Write many short lists of points (n_points, 3), by name.

    They are stored as one array, which is far quicker to read.
    """
    counts = {name: len(values) for name, values in points.items()}
    no_points = np.empty((0, 3), np.float32)  # so that there may be no lists at all
    all_points = np.concatenate([no_points, *points.values()])
    return write_archive(path, "points", _VERSION, {"counts": counts}, {"points": all_points})


def read_points(path: PathLike) -> dict[str, Array]:
    """Read a file from `write_points`."""
    with open_archive(path, "points", _VERSION) as (header, arrays):
        all_points = arrays["points"]

        points = {}
        start = 0
        for name, count in header["counts"].items():
            points[name] = all_points[start : start + count]
            start += count
        return points
