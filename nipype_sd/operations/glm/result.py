"""What a test found: its clusters, its regions, and the record of how."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...geometry.arrays import Array
from ...io.stored.results import chosen_fwhm
from ...messages import abbreviate_list
from ...statistics.algebra import centred, group_means, numbered
from ...statistics.clusters import Neighbourhood
from ...statistics.design import Design
from ...statistics.inference import GlmFit, Inference
from ...statistics.linear import COVERAGE
from .formula import Model
from .maps import HemisphereMaps, Measure, Regions, mean_by_area
from .table import Covariates, ScanId

_MOST_PLOTTED = 60
_LEAST_SHARE = 0.05  # of a cluster, for a region to be named


@dataclass(frozen=True, eq=False)
class GlmResult:
    """``numbers`` has each vertex's cluster or 0, and ``means`` the first clusters' by scan."""

    record: dict[str, Any]
    sides: list[HemisphereMaps]
    scans: list[ScanId]
    model: Model
    design: Design
    fit: GlmFit
    numbers: Array
    clusters: list[dict[str, Any]]
    means: list[Array]
    regions: list[dict[str, Any]]

    @classmethod
    def of(
        cls,
        options: Mapping[str, Any],
        inference: Inference,
        measure: Measure,
        covariates: Covariates,
        model: Model,
        design: Design,
        values: Array,
        mesh: Neighbourhood,
        fit: GlmFit,
        by_region: tuple[Regions, GlmFit] | None,
    ) -> "GlmResult":
        letter = "t" if design.tested == 1 else "F"
        members = _members(fit, mesh, options["alpha"])
        numbers, clusters = np.zeros(len(mesh.areas), int), []
        for number, inside in enumerate(members, 1):
            side = next(side for side in measure.sides if inside[0] < side.span.stop)
            numbers[inside] = number
            clusters.append({"cluster": number, **_cluster(inside, side, fit, letter)})
        means = [mean_by_area(values[:, at], mesh.areas[at]) for at in members[:_MOST_PLOTTED]]
        settings = measure.results.settings(measure.sides[0].mesh_hemi)
        record = {
            "Software": __version__,
            "Options": {k: str(v) if isinstance(v, Path) else v for k, v in options.items()}
            | asdict(inference),
            "Space": options["space"] or settings.get("Space"),
            "FWHM": chosen_fwhm(settings, measure.name, options["fwhm"]),
            "Hemispheres": [side.hemi for side in measure.sides],
            "People": len({scan.person for scan in covariates.scans}),
            "Scans": len(covariates.scans),
            "Dropped": covariates.dropped,
            "Columns": model.names,
            "Tested": design.names[-design.tested :],
            "References": {str(factor): levels[0] for factor, levels in model.levels.items()},
            "Statistic": letter,
            "DegreesOfFreedom": design.freedom,
            "Permutation": design.account,
            "UncorrectedP": "parametric" if design.independent else "permutation",
            "Coverage": COVERAGE,
            "Vertices": len(fit.p),
            "VerticesTested": int(np.isfinite(fit.p).sum()),
            "SmallestPFWE": float(np.nanmin(fit.p_fwe)),
            "Areas": "the subjects' mean white surface area"
            if measure.own_areas
            else "the area of the mean shape",
            "Parcellation": options["parcellation"]
            or next(iter(measure.results.parcellations), None),
            "Regions": by_region and by_region[0].source,
        }
        regions = _regions(*by_region, letter) if by_region else []
        scans = covariates.scans
        return cls(
            record, measure.sides, scans, model, design, fit, numbers, clusters, means, regions
        )

    def plotted(self, means: Array) -> dict[str, Any]:
        """A cluster's means against the tested variables, with the other terms' fit taken off.

        ``x`` is a quantity's values, or a factor's places in ``levels``. Further factors give each
        dot its place in ``series``.
        """
        model, design = self.model, self.design
        shown = list(dict.fromkeys(v for term in model.tested_terms for v in term))
        shown.sort(key=lambda variable: variable in model.levels)
        factors = [variable for variable in shown[1:] if variable in model.levels]
        table = np.column_stack([means, *(model.values[v] for v in (*shown[:1], *factors))])
        names = [str(scan) for scan in self.scans]
        if design.averaged is not None:
            table = group_means(table, design.averaged)
            owners: list[list[str]] = [[] for _ in table]
            for row, scan in zip(design.averaged, self.scans, strict=True):
                owners[row].append(scan.person)
            names = [abbreviate_list(dict.fromkeys(people)) for people in owners]
        present = np.isfinite(table[:, 0])
        table, columns = table[present], design.columns[present]
        groups = None if design.groups is None else numbered(design.groups[present])
        terms = dict(zip(model.names, model.terms, strict=True))
        other = np.array([not {*terms[name]} <= {*shown} for name in design.names])
        slopes = np.linalg.lstsq(centred(columns, groups), centred(table[:, :1], groups))[0]
        y = table[:, :1] - columns[:, other] @ slopes[other]
        if groups is not None:  # each block's or person's own level comes off too
            y = y - group_means(y - columns[:, ~other] @ slopes[~other], groups)[groups]
        series = [
            ", ".join(model.levels[v][round(at)] for v, at in zip(factors, row[2:], strict=True))
            for row in table
        ]
        return {
            "names": [name for name, has in zip(names, present, strict=True) if has],
            "y": (y - y.mean() + table[:, 0].mean())[:, 0],
            "x": table[:, 1].round(9) if shown else np.zeros(len(table)),
            "axis": str(shown[0]) if shown else "",
            "levels": model.levels.get(shown[0]) if shown else ["everyone"],
            "series": series,
        }


def _members(fit: GlmFit, mesh: Neighbourhood, alpha: float) -> list[Array]:
    """The vertices of each patch of one sign that survives correction, largest first."""
    labels = mesh.label(np.where(fit.p_fwe <= alpha, np.sign(fit.statistic), 0))
    order = np.argsort(labels, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(labels)))[1:-1]
    return sorted(members, key=lambda inside: -mesh.areas[inside].sum())


def _cluster(inside: Array, side: HemisphereMaps, fit: GlmFit, letter: str) -> dict[str, Any]:
    peak = int(inside[np.abs(fit.statistic[inside]).argmax()])
    own, vertex = inside - side.span.start, peak - side.span.start
    areas = side.areas[own].astype(float)
    row = {
        "hemi": side.hemi,
        "size_mm2": float(areas.sum()),
        "vertices": len(inside),
        "pfwe": float(fit.p_fwe[inside].min()),
        f"peak_{letter}": float(fit.statistic[peak]),
        "peak_vertex": vertex,
        **dict(zip(("peak_x", "peak_y", "peak_z"), side.shape[vertex].tolist(), strict=True)),
    }
    if letter == "t":
        row["effect"] = float(mean_by_area(fit.effect[None, inside], areas)[0])
    if side.labels is not None:
        names = list(side.labels.table)
        shares = np.bincount(side.labels.index[own], areas) / max(areas.sum(), 1e-30)
        order = np.argsort(-shares, kind="stable")
        row["structure"] = names[side.labels.index[vertex]]
        row["overlap"] = "; ".join(
            f"{names[i]} {shares[i]:.0%}"
            for i in order
            if shares[i] >= min(_LEAST_SHARE, shares.max())
        )
    return row


def _regions(regions: Regions, fit: GlmFit, letter: str) -> list[dict[str, Any]]:
    columns = {letter: fit.statistic, "df": fit.freedom, "p": fit.p}
    columns |= {"pfwe": fit.p_fwe, "qfdr": fit.q_fdr} | (
        {"effect": fit.effect} if letter == "t" else {}
    )
    return [
        {"hemi": hemi, "structure": name} | {key: float(v[j]) for key, v in columns.items()}
        for j, (hemi, name) in enumerate(regions.names)
    ]
