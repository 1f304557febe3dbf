"""Files that pass between a workflow's nodes. They are not a stored format and may change."""

from pathlib import Path

import numpy as np

from ..atlas.average import Sums
from ..geometry.arrays import as_float
from ..registration.features import Features, fingerprint
from .archive import open_archive, write_archive
from .files import PathLike


def write_features(path: PathLike, features: Features) -> Path:
    return write_archive(path, "features", 1, {"fingerprint": fingerprint(features)}, features)


def read_features(path: PathLike) -> Features:
    with open_archive(path, "features", 1) as (_, arrays):
        return {name: as_float(arrays[name]) for name in arrays if name != "header"}


def read_fingerprint(path: PathLike) -> str:
    with open_archive(path, "features", 1) as (header, _):
        return header["fingerprint"]


def write_sums(path: PathLike, sums: Sums) -> Path:
    return write_archive(path, "sums", 1, {"subjects": sums.subjects}, sums.totals)


def read_sums(path: PathLike) -> Sums:
    with open_archive(path, "sums", 1) as (header, arrays):
        totals = {name: np.asarray(arrays[name]) for name in arrays if name != "header"}
        return Sums(header["subjects"], totals)
