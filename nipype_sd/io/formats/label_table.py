"""Give both hemispheres' labels the one table that a CIFTI file has room for.

Keys and names are kept wherever one table can serve both hemispheres. It cannot if they use a key
for different regions, as FreeSurfer's annotations use 1 for both the left and the right
``bankssts``. They are then told apart, as the HCP's are.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.arrays import Array
from ...labels.parcellation import UNKNOWN, Region, is_cortex
from ...labels.sides import other_name
from ...messages import abbreviate_list, warn
from .contents import UNLABELLED_NAME, FileContents, choose_key_of_no_label

SHARED_TABLE_MARK = {"LabelTableCovers": "BothHemispheres"}
"""The metadata of labels that came from a CIFTI file, where one region may span both sides."""

_UNLABELLED_REGION: Region = (0, UNLABELLED_NAME, (255, 255, 255))


@dataclass(frozen=True, eq=False)
class _HemisphereLabels:
    """One hemisphere's labels.

    Attributes
    ----------
    vertex_keys : ndarray of shape (n_vertices, n_rows)
        The keys of one or more sets of labels.
    regions
        The table, by key. A vertex whose key is not here has no label.
    used_names
        The name of each region that has a vertex, by key.
    has_shared_table
        Whether the file is marked as having a table for both hemispheres.
    """

    vertex_keys: Array
    regions: dict[int, Region]
    used_names: dict[int, str]
    has_shared_table: bool

    @classmethod
    def of(cls, contents: FileContents) -> "_HemisphereLabels":
        """Return the labels in a file's contents."""
        vertex_keys = np.column_stack([contents.keys_of(layer) for layer in contents.layers])
        used_keys = np.unique(vertex_keys)
        has_shared_table = SHARED_TABLE_MARK.items() <= contents.meta.items()
        listed_keys = {key for key, _, _ in contents.regions}

        regions = {}
        for key, name, colour in contents.named(used_keys).regions:
            is_unlisted_zero = key == 0 and key not in listed_keys
            # An annotation's unlabelled vertices get this name, and any key that is free.
            has_made_up_key = name == UNKNOWN and key != 0 and not has_shared_table
            if not is_unlisted_zero and not has_made_up_key:
                regions[key] = (key, name, colour)

        used_names = {key: regions[key][1] for key in used_keys.tolist() if key in regions}
        return cls(vertex_keys, regions, used_names, has_shared_table)

    @property
    def cortical_keys(self) -> set[int]:
        """The keys of the regions of cortex that have a vertex."""
        return {key for key, name in self.used_names.items() if is_cortex(name)}

    @property
    def names(self) -> set[str]:
        """The names in the table."""
        return {name for _, name, _ in self.regions.values()}

    @property
    def covers_both_hemispheres(self) -> bool:
        """Whether the table is marked so, or has both a left region and its right counterpart."""
        if self.has_shared_table:
            return True
        cortical_names = {name for name in self.names if is_cortex(name)}
        return any(other_name(name) in cortical_names - {name} for name in cortical_names)


def share_label_table(
    hemispheres: Mapping[str, FileContents],
) -> tuple[dict[str, Array], list[Region]]:
    """Return each hemisphere's keys under one table, and that table's regions.

    There may be one hemisphere or two. The keys are of shape (n_vertices, n_rows).
    """
    labels = {hemi: _HemisphereLabels.of(contents) for hemi, contents in hemispheres.items()}
    if len(labels) == 2 and _use_one_key_for_two_regions(labels["L"], labels["R"]):
        return _renumber_apart(labels)
    return _keep_keys(labels)


def without_unused_namesakes(contents: FileContents) -> FileContents:
    """Return one hemisphere's labels without the other's regions that have the same names.

    Otherwise this hemisphere's own would be called ``NAME #KEY``, to tell them from those.
    """
    used_keys = set(np.unique(contents.columns).tolist())
    used_names = {name for key, name, _ in contents.regions if key in used_keys}
    regions = [
        (key, name, colour)
        for key, name, colour in contents.regions
        if key in used_keys or name not in used_names
    ]
    return replace(contents, regions=regions)


def _use_one_key_for_two_regions(left: _HemisphereLabels, right: _HemisphereLabels) -> bool:
    """Tell whether some key has vertices of one region on the left, and of another on the right."""
    common_keys = left.cortical_keys & right.cortical_keys
    if not common_keys:
        return False
    if any(left.used_names[key] != right.used_names[key] for key in common_keys):
        return True
    # In a table for one hemisphere, a name stands for that hemisphere's own region.
    return not (left.covers_both_hemispheres and right.covers_both_hemispheres)


def _keep_keys(labels: Mapping[str, _HemisphereLabels]) -> tuple[dict[str, Array], list[Region]]:
    """Return the hemispheres' own keys, and a table of all their regions."""
    # Where tables differ, a key goes to the region that has vertices, and first to one of cortex.
    region_of_key: dict[int, Region] = {}
    for side in labels.values():
        for key in side.cortical_keys:
            region_of_key.setdefault(key, side.regions[key])
    for side in labels.values():
        for key in side.used_names:
            region_of_key.setdefault(key, side.regions[key])
    for side in labels.values():
        for key, region in side.regions.items():
            region_of_key.setdefault(key, region)

    key_of_no_label = choose_key_of_no_label(list(region_of_key.values()))
    region_of_key.setdefault(0, _UNLABELLED_REGION)
    is_from_two_files = len(labels) == 2 and not labels["L"].has_shared_table
    if is_from_two_files:
        _warn_of_repeated_names(labels["L"], labels["R"])
        if key_of_no_label == 0:  # Under any other name, Workbench takes it for a parcel.
            region_of_key[0] = _UNLABELLED_REGION

    vertex_keys = {}
    for hemi, side in labels.items():
        kept_keys = [key for key, name in side.used_names.items() if region_of_key[key][1] == name]
        is_kept = np.isin(side.vertex_keys, kept_keys)
        vertex_keys[hemi] = np.where(is_kept, side.vertex_keys, key_of_no_label)
    return vertex_keys, sorted(region_of_key.values())


def _warn_of_repeated_names(left: _HemisphereLabels, right: _HemisphereLabels) -> None:
    """Warn if the hemispheres have regions of one name under different keys."""
    left_names = {left.used_names[key] for key in left.cortical_keys - right.cortical_keys}
    right_names = {right.used_names[key] for key in right.cortical_keys - left.cortical_keys}
    if repeated_names := left_names & right_names:
        warn(
            f"Both hemispheres have {abbreviate_list(sorted(repeated_names), 3)}, under different "
            "keys. The CIFTI file keeps those, but Workbench merges regions of one name. To keep "
            "them apart there, put the hemisphere in the names."
        )


def _renumber_apart(
    labels: Mapping[str, _HemisphereLabels],
) -> tuple[dict[str, Array], list[Region]]:
    """Return keys and regions in which two hemispheres are told apart.

    The second hemisphere's keys are moved past the first's, and a name that both have gets ``L_``
    or ``R_`` before it. Whatever is not cortex gets the key 0.
    """
    common_names = labels["L"].names & labels["R"].names

    vertex_keys = {}
    regions = [_UNLABELLED_REGION]
    for hemi, side in labels.items():
        cortical_regions = [
            (key, name, colour) for key, name, colour in side.regions.values() if is_cortex(name)
        ]
        cortical_keys = [key for key, _, _ in cortical_regions]

        # Keys usually start at 1. If these start lower, they must move further.
        highest_key_taken = max(key for key, _, _ in regions)
        offset = highest_key_taken + 1 - min([1, *cortical_keys])

        is_cortical = np.isin(side.vertex_keys, cortical_keys)
        vertex_keys[hemi] = np.where(is_cortical, side.vertex_keys + offset, 0)

        for key, name, colour in cortical_regions:
            unique_name = f"{hemi}_{name}" if name in common_names else name
            regions.append((key + offset, unique_name, colour))
    return vertex_keys, regions
