"""The classifier file, which is kept beside its atlas."""

from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from ...atlas.average import Atlas
from ...defaults import CLASSIFIERS
from ...geometry.arrays import as_float, as_index
from ...geometry.icosphere import level_of
from ...labels.classifier import Classifier
from ...labels.corrector import Corrector
from ...labels.examples import WORKING_LEVEL
from ...registration.features import LEVEL, fingerprint
from ..files import PathLike
from .archive import open_archive, write_archive

VERSION = 2


def write_classifier(path: PathLike, classifier: Classifier, atlas: Atlas | None = None) -> Path:
    """Write a classifier. Given the atlas that it was trained on, it will be used with no other."""
    header = {
        "kind": classifier.kind,
        "regions": list(classifier.table.items()),
        "keys": {name: int(key) for name, key in classifier.keys.items()},
        "atlas": atlas and fingerprint(atlas.target.mean),
    }
    arrays = {
        "labels": classifier.labels.astype(np.min_scalar_type(len(classifier.table))),
        "geometry": classifier.geometry.astype(np.float16),
        "allowed_pieces": classifier.allowed_pieces,
    }
    if classifier.corrector is not None:
        arrays |= {f"corrector/{k}": v for k, v in asdict(classifier.corrector).items()}
    return write_archive(path, "classifier", VERSION, header, arrays)


def read_classifier(path: PathLike) -> Classifier:
    """Read a classifier file."""
    with open_archive(path, "classifier", VERSION) as (header, arrays):
        table = {name: (red, green, blue) for name, (red, green, blue) in header["regions"]}
        labels, geometry = as_index(arrays["labels"]), as_float(arrays["geometry"])
        pieces = arrays["allowed_pieces"]
        keys = dict(header["keys"]) if header["version"] > 1 else {}
        if not (
            header["kind"] in CLASSIFIERS
            and (labels.ndim, geometry.shape[::2]) == (2, (len(labels), 8))
            and (level_of(labels.T), level_of(geometry[0])) == (LEVEL, WORKING_LEVEL)
            and labels.max() < len(table) == len(pieces)
            and len({key for key in keys.values() if isinstance(key, int)}) == len(keys)
        ):
            raise ValueError("its parts do not fit together")
        corrector = None
        if "corrector/hidden" in arrays:
            corrector = Corrector(*(arrays[f"corrector/{f.name}"] for f in fields(Corrector)))
        return Classifier(header["kind"], table, labels, geometry, pieces, corrector, keys)


def suits(path: PathLike, atlas: Atlas) -> bool:
    """False if the classifier was trained on some other atlas."""
    with open_archive(path, "classifier", VERSION) as (header, _):
        return header["atlas"] in (None, fingerprint(atlas.target.mean))


def classifiers_beside(atlas_file: PathLike) -> dict[str, Path]:
    """The classifiers that an atlas file carries, by the BIDS label of their parcellation."""
    atlas_file = Path(atlas_file)
    prefix, suffix = atlas_file.name.removesuffix("atlas.npz") + "seg-", "_classifier.npz"
    return {
        path.name.removeprefix(prefix).removesuffix(suffix): path
        for path in sorted(atlas_file.parent.glob(f"*{suffix}"))
        if path.name.startswith(prefix)
    }
