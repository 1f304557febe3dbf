"""Write and read the file of a trained classifier, which is kept beside its atlas.

The file's header has the kind of classifier, the regions with their colours and keys, and a hash
of the atlas. Its arrays are the labels and geometry of the training subjects, and the weights of
the corrector (a small neural network) if there is one.
"""

from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from ...atlas.average import Atlas
from ...defaults import CLASSIFIERS
from ...geometry.arrays import Array, as_float, as_index
from ...geometry.icosphere import find_grid_level
from ...labels.classifier import Classifier
from ...labels.corrector import Corrector
from ...labels.examples import WORKING_LEVEL
from ...registration.features import FEATURE_GRID_LEVEL, fingerprint
from ..endings import PathLike
from .archive import open_archive, write_archive

VERSION = 2
"""The version of the format. Version 1 did not have the regions' keys."""

_N_GEOMETRY_COLUMNS = 8  # sulc, curv, and three each for the normal and the position


def write_classifier(path: PathLike, classifier: Classifier, atlas: Atlas | None = None) -> Path:
    """Write a classifier as a ``.npz`` file.

    The file holds the labels and coarse geometry of the training subjects, without their names.

    Parameters
    ----------
    path : str or Path
        The file to write. Its folder is made if need be.
    classifier : Classifier
        A trained classifier.
    atlas : Atlas, optional
        The atlas that the training subjects were registered to. If it is given, the commands and
        Interfaces will use the classifier with no other.

    Returns
    -------
    path : Path
        The file that was written.

    Raises
    ------
    InputError
        If the file cannot be written.

    See Also
    --------
    read_classifier : Read the file again.
    """
    header = {
        "kind": classifier.kind,
        "regions": list(classifier.table.items()),
        "keys": {name: int(key) for name, key in classifier.keys.items()},
        "atlas": None if atlas is None else fingerprint(atlas.target.mean),
    }

    smallest_label_type = np.min_scalar_type(len(classifier.table))
    arrays = {
        "labels": classifier.labels.astype(smallest_label_type),
        "geometry": classifier.geometry.astype(np.float16),
        "allowed_pieces": classifier.allowed_pieces,
        **list_corrector_arrays(classifier.corrector),
    }
    return write_archive(path, "classifier", VERSION, header, arrays)


def read_classifier(path: PathLike) -> Classifier:
    """Read a classifier file, of this or any earlier release.

    Parameters
    ----------
    path : str or Path
        A file from `write_classifier`, or a group run's ``tpl-*/*_classifier.npz``.

    Returns
    -------
    classifier : Classifier
        It predicts exactly what it did before it was written.

    Raises
    ------
    InputError
        If the file is missing, damaged, of a later release, or not a classifier.

    Examples
    --------
    >>> from nipype_sd.io import read_classifier
    >>> path = "out/tpl-study/tpl-study_hemi-L_seg-regions_classifier.npz"
    >>> read_classifier(path).kind  # doctest: +SKIP
    'fusion'
    """
    with open_archive(path, "classifier", VERSION) as (header, arrays):
        table = {name: (red, green, blue) for name, (red, green, blue) in header["regions"]}
        labels = as_index(arrays["labels"])
        geometry = as_float(arrays["geometry"])
        allowed_pieces = arrays["allowed_pieces"]
        keys = dict(header["keys"]) if header["version"] > 1 else {}

        is_consistent = (
            header["kind"] in CLASSIFIERS
            and _has_expected_shapes(labels, geometry)
            and labels.max() < len(table)
            and len(allowed_pieces) == len(table)
            and _has_distinct_integer_keys(keys)
        )
        if not is_consistent:
            raise ValueError("its parts do not fit together")

        corrector = read_corrector(arrays)
        return Classifier(header["kind"], table, labels, geometry, allowed_pieces, corrector, keys)


def _has_expected_shapes(labels: Array, geometry: Array) -> bool:
    """Return whether labels are (n_subjects, n_vertices) and geometry (n_subjects, n_coarse, 8).

    The labels must be on the atlas's grid, and the geometry on the classifier's coarser one.
    """
    if labels.ndim != 2:
        return False
    if geometry.shape[::2] != (len(labels), _N_GEOMETRY_COLUMNS):  # the first and third sizes
        return False

    labels_level = find_grid_level(labels.T)
    geometry_level = find_grid_level(geometry[0])
    return labels_level == FEATURE_GRID_LEVEL and geometry_level == WORKING_LEVEL


def _has_distinct_integer_keys(keys: Mapping[str, object]) -> bool:
    """Return whether each region's key is an integer that no other region has."""
    distinct_integers = {key for key in keys.values() if isinstance(key, int)}
    return len(distinct_integers) == len(keys)


def list_corrector_arrays(corrector: Corrector | None) -> dict[str, Array]:
    """Return a corrector's weights by their names in a file, or nothing if there is none."""
    if corrector is None:
        return {}
    return {f"corrector/{name}": weights for name, weights in asdict(corrector).items()}


def read_corrector(arrays: Mapping[str, Array]) -> Corrector | None:
    """Return the corrector among a file's arrays, or None if the classifier has none."""
    if "corrector/hidden" not in arrays:
        return None
    weights = {field.name: arrays[f"corrector/{field.name}"] for field in fields(Corrector)}
    return Corrector(**weights)


def may_suit_atlas(path: PathLike, atlas: Atlas) -> bool:
    """Return False if a classifier file says that it was trained on some other atlas."""
    with open_archive(path, "classifier", VERSION) as (header, _):
        return header["atlas"] in (None, fingerprint(atlas.target.mean))


def classifiers_beside(atlas_file: PathLike) -> dict[str, Path]:
    """Return the classifiers that go with an atlas file, by the BIDS label of their parcellation.

    Those of ``START_atlas.npz``, or of ``START_template.npz``, are called
    ``START_seg-LABEL_classifier.npz``.
    """
    atlas_file = Path(atlas_file)
    prefix = atlas_file.name.removesuffix("atlas.npz").removesuffix("template.npz") + "seg-"
    suffix = "_classifier.npz"

    classifiers = {}
    for path in sorted(atlas_file.parent.glob(f"*{suffix}")):
        if path.name.startswith(prefix):
            label = path.name.removeprefix(prefix).removesuffix(suffix)
            classifiers[label] = path
    return classifiers
