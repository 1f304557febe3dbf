"""What an output folder has of one measure: maps, the meshes under them, and regions' values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError, MissingTableError
from ...geometry.arrays import Array
from ...geometry.mesh import vertex_areas
from ...io.fsaverage import fsaverage5
from ...io.names import bids_label, is_amount
from ...io.stored.derivatives import ASYMMETRY
from ...io.stored.results import Results
from ...labels.parcellation import Parcellation
from ...messages import abbreviate_list, warn
from .table import ScanId

_FSAVERAGE5 = 10_242


@dataclass(frozen=True, eq=False)
class HemisphereMaps:
    """One hemisphere's mesh, and where its vertices are among those of both."""

    hemi: str
    span: slice
    shape: Array
    faces: Array
    areas: Array
    labels: Parcellation | None

    @property
    def mesh_hemi(self) -> str:
        return self.hemi[0]  # asymmetry lies on the left


@dataclass(frozen=True, eq=False)
class Regions:
    """``values`` (scans, regions) of the regions in ``names``, each a hemisphere and a name."""

    names: list[tuple[str, str]]
    values: Array
    source: str


@dataclass(frozen=True, eq=False)
class Measure:
    """A measure's maps in each hemisphere, as they were read."""

    results: Results
    name: str
    parcellation: str | None
    sides: list[HemisphereMaps]
    own_areas: bool
    """False where the folder lacks the subjects' mean areas, and the mean shape's stand in."""
    _maps: list[tuple[list[ScanId], Array]]

    @classmethod
    def read(
        cls,
        results: Results,
        name: str,
        hemis: Sequence[str],
        space: str | None,
        fwhm: float | None,
        parcellation: str | None,
    ) -> "Measure":
        """With no ``hemis``, of all that have the measure."""
        if not results.hemis:
            raise InputError(f"{results.folder}: has no results. Run nipype-sd with --measures.")
        sides, maps, lacking, start = [], [], {}, 0
        for hemi in dict.fromkeys(hemis) or results.hemis:
            try:
                subjects, values = results.maps(name, hemi, space=space, fwhm=fwhm)
            except InputError as error:
                lacking[hemi] = f"{error}{_advice(results, name, hemi, space)}"
                continue
            span = slice(start, start := start + values.shape[1])
            sides.append(_side(results, hemi, span, space, parcellation))
            maps.append((_scans(subjects), values))
        for hemi, fault in lacking.items():
            if hemis or not sides:
                raise InputError(fault)
            warn(f"Hemisphere {hemi} is not tested. {fault}")
        own = not any(np.allclose(s.areas, vertex_areas(s.shape, s.faces)) for s in sides)
        if not own:
            warn(
                f"{results.folder}: lacks the subjects' mean areas, so sizes are those on the mean "
                "shape, which are smaller. A group run of this release writes them."
            )
        return cls(results, name, parcellation, sides, own, maps)

    @property
    def scans(self) -> list[ScanId]:
        return sorted({scan for scans, _ in self._maps for scan in scans}, key=str)

    @property
    def faces(self) -> Array:
        return np.concatenate([side.faces + side.span.start for side in self.sides])

    @property
    def areas(self) -> Array:
        return np.concatenate([side.areas for side in self.sides]).astype(float)

    def take(self, scans: Sequence[ScanId]) -> Array:
        """The hemispheres side by side, (scans, V). Once only: it frees the maps as it goes."""
        values = np.empty((len(scans), self.sides[-1].span.stop), np.float32)
        zeros = 0
        for side in self.sides:
            own, maps = self._maps.pop(0)
            place = {scan: i for i, scan in enumerate(own)}
            for row, scan in zip(values, scans, strict=True):
                row[side.span] = maps[place[scan]] if scan in place else np.nan
                zeros += int(np.sum(row[side.span] == 0)) * (side.hemi != ASYMMETRY)
            if lacking := [scan for scan in scans if scan not in place]:
                warn(
                    f"Hemisphere {side.hemi} is tested without "
                    f"{abbreviate_list(lacking, 20)}: no map."
                )
        if "thickness" in self.name.lower() and zeros > 0.005 * values.size:
            warn(
                f"{zeros / values.size:.0%} of the values of {self.name} are 0, as on the medial "
                "wall, and count as measurements. To leave them out, run nipype-sd with --mask."
            )
        return values

    def regions(self, scans: Sequence[ScanId], values: Array) -> Regions | None:
        """From the folder's tables; or else from the maps, ``values``, by the mesh's regions."""
        hemis = [side.hemi for side in self.sides]
        regions = None if ASYMMETRY in hemis else self._from_tables(scans, hemis)
        regions = regions or self._from_maps(values)
        if regions is None and self.parcellation:
            raise InputError(
                f"{self.results.folder}: has no parcellation {self.parcellation}. It has "
                f"{abbreviate_list(self.results.parcellations, 9) or 'none'}. Make it "
                "with --labels or "
                "--parcellations."
            )
        return regions

    def _from_tables(self, scans: Sequence[ScanId], hemis: list[str]) -> Regions | None:
        try:
            table = self.results.table("regions", parcellation=self.parcellation)
        except MissingTableError:
            return None
        wanted = table["measure"].map(bids_label) == bids_label(self.name)
        table = table[wanted & table["hemi"].isin(hemis)]
        if table.empty:
            return None
        column = "sum" if "sum" in table and table["sum"].notna().any() else "mean"
        names = list(zip(table["hemi"], table["structure"], strict=True))
        across = {name: j for j, name in enumerate(dict.fromkeys(names))}
        down = {scan: i for i, scan in enumerate(scans)}
        values = np.full((len(scans), len(across)), np.nan)
        for scan, name, value in zip(_scans(table), names, table[column], strict=True):
            if scan in down:
                values[down[scan], across[name]] = value
        source = f"each subject's {column} of the unsmoothed map on its own surface"
        return Regions(list(across), values, source)

    def _from_maps(self, values: Array) -> Regions | None:
        names, columns = [], []
        summed = is_amount(self.name) and self.sides[0].hemi != ASYMMETRY
        for side in self.sides:
            if side.labels is None:
                continue
            for name in side.labels.cortex:
                inside = np.flatnonzero(side.labels.index == list(side.labels.table).index(name))
                part = values[:, side.span][:, inside]
                mean = mean_by_area(part, np.ones(len(inside)) if summed else side.areas[inside])
                names.append((side.hemi, name))
                columns.append(mean * np.isfinite(part).sum(axis=1) if summed else mean)
        source = f"the {'sum' if summed else 'mean'} of each map over the atlas's region"
        return Regions(names, np.column_stack(columns), source) if names else None


def mean_by_area(values: Array, areas: Array) -> Array:
    """Of each row, over the values that it has."""
    means = np.full(len(values), np.nan)
    for i, row in enumerate(values):
        if total := areas[present := np.isfinite(row)].sum(dtype=float):
            means[i] = row[present].astype(float) @ areas[present] / total
    return means


def _advice(results: Results, name: str, hemi: str, space: str | None) -> str:
    """What else a run needs to give a map that the folder lacks."""
    made = results.settings(hemi[0]).get("Measures") if hemi[0] in results.hemis else None
    if made and name not in made:
        return f" The last group run made {abbreviate_list(made, 9)}."
    if hemi == ASYMMETRY:
        return " Asymmetry also needs --symmetric."
    return f" {space} also needs --output-spaces." if space else ""


def _scans(table: pd.DataFrame) -> list[ScanId]:
    sessions = table.get("session_id", [None] * len(table))
    return [
        ScanId(person, session if isinstance(session, str) else None)
        for person, session in zip(table["participant_id"], sessions, strict=True)
    ]


def _side(
    results: Results, hemi: str, span: slice, space: str | None, parcellation: str | None
) -> HemisphereMaps:
    count = span.stop - span.start
    try:
        shape, faces = results.mesh(hemi, space=space)
        areas = results.areas(hemi, space=space)
    except InputError:
        if count != _FSAVERAGE5:  # the only mesh of that size, and participant runs omit it
            raise
        shape, faces = fsaverage5(hemi[0]).white, fsaverage5(hemi[0]).sphere.faces
        areas = vertex_areas(shape, faces)
    labels = results.parcellation(hemi, space=space, name=parcellation)
    if {len(shape), len(areas), count if labels is None else len(labels.index)} != {count}:
        raise InputError(
            f"{results.folder}: its maps of hemisphere {hemi} have {count} vertices, and its mean "
            "shape, areas or labels have not. Run the group level again."
        )
    return HemisphereMaps(hemi, span, shape, faces.astype(np.int64), np.nan_to_num(areas), labels)
