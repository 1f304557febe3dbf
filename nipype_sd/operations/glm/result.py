"""Summarise what a test found: its clusters, its regions, and a record of how it was done.

A *cluster* here is a connected patch of vertices that have one sign and survive the correction.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...geometry.arrays import Array
from ...labels.parcellation import Parcellation
from ...statistics.clusters import Neighbourhood
from ...statistics.inference import GlmFit, Inference
from ...statistics.patterns import MIN_COVERAGE
from .inputs import GlmInputs
from .maps import HemisphereMesh, mean_by_area
from .options import GlmOptions
from .question import describe_question
from .region_values import RegionValues

_MAX_PLOTTED_CLUSTERS = 60
# A region is listed as overlapping a cluster if it holds this fraction of the cluster's area.
_MIN_OVERLAP = 0.05
# This keeps a cluster that has no area from causing a division by zero.
_TINY_AREA = 1e-30


@dataclass(frozen=True, eq=False)
class GlmResult:
    """All that is written or printed of a test.

    Attributes
    ----------
    inputs : GlmInputs
        What was tested.
    record : dict
        The settings and the main figures, as ``glm.json`` has them.
    fit : GlmFit
        The maps of the effect, its statistic and its p-values, with the hemispheres side by side.
    cluster_labels : ndarray of shape (n_vertices,)
        Each vertex's cluster, numbered from 1 by decreasing area, or 0 if it is in none.
    clusters : list of dict
        The rows of ``clusters.tsv``.
    cluster_means : list of ndarray of shape (n_scans,)
        Each scan's mean in each of the largest clusters, for the report to plot.
    regions : list of dict
        The rows of ``regions.tsv``.
    """

    inputs: GlmInputs
    record: dict[str, Any]
    fit: GlmFit
    cluster_labels: Array
    clusters: list[dict[str, Any]]
    cluster_means: list[Array]
    regions: list[dict[str, Any]]


def summarise_test(
    options: GlmOptions,
    inference: Inference,
    inputs: GlmInputs,
    vertex_fit: GlmFit,
    region_fit: GlmFit | None,
) -> GlmResult:
    """Find and describe a test's clusters, and gather them with its regions and its record."""
    clusters = _find_clusters(vertex_fit, inputs.neighbourhood, options.alpha)
    areas = inputs.neighbourhood.areas

    cluster_labels = np.zeros(len(areas), int)
    cluster_rows = []
    for number, vertices in enumerate(clusters, start=1):
        cluster_labels[vertices] = number
        cluster_rows.append(_describe_cluster(number, vertices, vertex_fit, inputs))

    cluster_means = []
    for vertices in clusters[:_MAX_PLOTTED_CLUSTERS]:
        cluster_means.append(mean_by_area(inputs.vertex_values, areas, vertices))

    region_rows = []
    region_description = None
    if inputs.region_values is not None and region_fit is not None:
        region_rows = _describe_regions(inputs.region_values, region_fit, inputs.statistic_name)
        region_description = inputs.region_values.description

    return GlmResult(
        inputs=inputs,
        record=_make_record(options, inference, inputs, vertex_fit, region_description),
        fit=vertex_fit,
        cluster_labels=cluster_labels,
        clusters=cluster_rows,
        cluster_means=cluster_means,
        regions=region_rows,
    )


def _find_clusters(fit: GlmFit, neighbourhood: Neighbourhood, alpha: float) -> list[Array]:
    """Return the vertices of each cluster whose corrected p is at most alpha, largest first."""
    signs = np.where(fit.p_fwe <= alpha, np.sign(fit.statistic), 0)
    labels = neighbourhood.label_clusters(signs)

    vertices_in_label_order = np.argsort(labels, kind="stable")
    label_ends = np.cumsum(np.bincount(labels))
    vertices_by_label = np.split(vertices_in_label_order, label_ends[:-1])
    clusters = vertices_by_label[1:]  # Label 0 is for the vertices that are in no cluster.
    return sorted(clusters, key=lambda vertices: neighbourhood.areas[vertices].sum(), reverse=True)


def _describe_cluster(
    number: int, vertices: Array, fit: GlmFit, inputs: GlmInputs
) -> dict[str, Any]:
    """Return a cluster's row of ``clusters.tsv``. Its vertices count through both hemispheres."""
    mesh = _mesh_of_vertex(vertices[0], inputs.measure.meshes)
    peak = int(vertices[np.abs(fit.statistic[vertices]).argmax()])

    # The mesh and the table count vertices within the hemisphere.
    local_vertices = vertices - mesh.span.start
    local_peak = peak - mesh.span.start
    areas = mesh.areas[local_vertices].astype(float)
    x, y, z = mesh.mean_shape[local_peak].tolist()

    row = {
        "cluster": number,
        "hemi": mesh.hemi,
        "size_mm2": float(areas.sum()),
        "vertices": len(vertices),
        "pfwe": float(fit.p_fwe[vertices].min()),
        f"peak_{inputs.statistic_name}": float(fit.statistic[peak]),
        "peak_vertex": local_peak,
        "peak_x": x,
        "peak_y": y,
        "peak_z": z,
    }
    if inputs.statistic_name == "t":
        (mean_effect,) = mean_by_area(fit.effect[None, vertices], areas)
        row["effect"] = float(mean_effect)
    if mesh.parcellation is not None:
        region_names = list(mesh.parcellation.table)
        row["structure"] = region_names[mesh.parcellation.index[local_peak]]
        row["overlap"] = _describe_overlap(mesh.parcellation, local_vertices, areas)
    return row


def _mesh_of_vertex(vertex: int, meshes: list[HemisphereMesh]) -> HemisphereMesh:
    """Return the hemisphere that holds a vertex, which is counted through all the hemispheres."""
    return next(mesh for mesh in meshes if vertex < mesh.span.stop)


def _describe_overlap(parcellation: Parcellation, vertices: Array, areas: Array) -> str:
    """Return the regions that hold most of a cluster, as in ``"precentral 70%; insula 28%"``."""
    region_names = list(parcellation.table)
    area_by_region = np.bincount(parcellation.index[vertices], weights=areas)
    fractions = area_by_region / max(areas.sum(), _TINY_AREA)
    min_fraction = min(_MIN_OVERLAP, fractions.max())  # The largest region is always named.

    descriptions = []
    for region in np.argsort(-fractions, kind="stable"):
        if fractions[region] >= min_fraction:
            descriptions.append(f"{region_names[region]} {fractions[region]:.0%}")
    return "; ".join(descriptions)


def _describe_regions(
    region_values: RegionValues, fit: GlmFit, statistic_name: str
) -> list[dict[str, Any]]:
    """Return the rows of ``regions.tsv``, from a fit that has one value for each region."""
    rows = []
    for j, region in enumerate(region_values.regions):
        row = {
            "hemi": region.hemi,
            "structure": region.name,
            statistic_name: float(fit.statistic[j]),
            "df": float(fit.freedom[j]),
            "p": float(fit.p[j]),
            "pfwe": float(fit.p_fwe[j]),
            "qfdr": float(fit.q_fdr[j]),
        }
        if statistic_name == "t":
            row["effect"] = float(fit.effect[j])
        rows.append(row)
    return rows


def _make_record(
    options: GlmOptions,
    inference: Inference,
    inputs: GlmInputs,
    fit: GlmFit,
    region_description: str | None,
) -> dict[str, Any]:
    """Return the settings and the main figures of a test, as ``glm.json`` has them."""
    design = inputs.design
    meshes = inputs.measure.meshes
    scans = inputs.covariates.scans
    reference_levels = {str(factor): levels[0] for factor, levels in inputs.model.levels.items()}
    measure_name = inputs.measure.name
    if options.asymmetry:
        measure_name = f"{measure_name} asymmetry"

    return {
        "Software": __version__,
        "Options": _options_for_json(options, inference),
        "Measure": inputs.measure.name,
        "Space": inputs.measure.space,
        "FWHM": inputs.measure.fwhm,
        "Hemispheres": [mesh.hemi for mesh in meshes],
        "People": len({scan.person for scan in scans}),
        "Scans": len(scans),
        "Dropped": inputs.covariates.dropped,
        "IdColumn": inputs.covariates.id_heading,
        "SessionColumn": inputs.covariates.session_heading,
        "Columns": inputs.model.names,
        "Tested": design.names[-design.tested :],
        "Question": describe_question(inputs.model, design.names, measure_name),
        "References": reference_levels,
        "Statistic": inputs.statistic_name,
        "DegreesOfFreedom": round(design.freedom, 1),
        "Permutation": design.account,
        "UncorrectedP": "parametric" if design.has_parametric_p else "permutation",
        "Coverage": MIN_COVERAGE,
        "Vertices": len(fit.p),
        "VerticesTested": int(np.isfinite(fit.p).sum()),
        "SmallestPFWE": float(np.nanmin(fit.p_fwe)),
        "Zeros": inputs.measure.zeros_description,
        "Shape": inputs.measure.shape_description,
        "Areas": inputs.measure.area_description,
        "Parcellation": inputs.measure.parcellation_name,
        "Regions": region_description,
    }


def _options_for_json(options: GlmOptions, inference: Inference) -> dict[str, Any]:
    """Return all of a test's options in one dictionary, with paths as text."""
    values = {}
    for name, value in vars(options).items():
        values[name] = str(value) if isinstance(value, Path) else value
    values.update(asdict(inference))
    return values
