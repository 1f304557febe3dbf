"""Summarise what a test found: its clusters, its regions, and a record of how it was done.

A *cluster* here is a connected patch of vertices that have one sign and survive the correction.
"""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...geometry.arrays import Array
from ...labels.parcellation import Parcellation
from ...reports.glm import coefficient_key
from ...statistics.clusters import Neighbourhood
from ...statistics.design import Design
from ...statistics.inference import GlmFit, Inference, fit_without_correction
from ...statistics.patterns import MIN_COVERAGE
from .effect_size import EffectSize, choose_effect_size
from .inputs import GlmInputs
from .maps import HemisphereMesh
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
    effect_size : EffectSize
        The kind of standardised effect that suits the test.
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
    effect_size: EffectSize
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

    effect_size = choose_effect_size(inputs.model, inputs.design)
    cluster_means = _mean_by_cluster(inputs.vertex_values, cluster_labels, areas)
    if clusters:
        cluster_fit = _fit_clusters(cluster_means, cluster_labels, vertex_fit, inputs)
        _add_estimates(cluster_rows, cluster_fit, inputs.design, effect_size)

    region_rows = []
    region_description = None
    if inputs.region_values is not None and region_fit is not None:
        region_rows = _describe_regions(inputs.region_values, region_fit, inputs.statistic_name)
        _add_estimates(region_rows, region_fit, inputs.design, effect_size)
        region_description = inputs.region_values.description

    return GlmResult(
        inputs=inputs,
        record=_make_record(
            options, inference, inputs, vertex_fit, effect_size, region_description
        ),
        fit=vertex_fit,
        effect_size=effect_size,
        cluster_labels=cluster_labels,
        clusters=cluster_rows,
        cluster_means=list(cluster_means.T[:_MAX_PLOTTED_CLUSTERS]),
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


def _mean_by_cluster(values: Array, cluster_labels: Array, areas: Array) -> Array:
    """Return each row's area-weighted mean in each cluster, ignoring non-finite values.

    ``values`` has shape (n_rows, n_vertices), and the result has shape (n_rows, n_clusters).
    """
    vertices = np.flatnonzero(cluster_labels)
    cluster_indices = cluster_labels[vertices] - 1
    vertex_areas = areas[vertices]

    means = np.empty((len(values), cluster_labels.max()))
    for i, row in enumerate(values):
        vertex_values = row[vertices]
        is_present = np.isfinite(vertex_values)
        present_areas = np.where(is_present, vertex_areas, 0)
        sums = np.bincount(cluster_indices, present_areas * np.where(is_present, vertex_values, 0))
        with np.errstate(invalid="ignore"):  # A row that lacks a whole cluster gets NaN.
            means[i] = sums / np.bincount(cluster_indices, present_areas)
    return means


def _fit_clusters(
    cluster_means: Array, cluster_labels: Array, vertex_fit: GlmFit, inputs: GlmInputs
) -> GlmFit:
    """Fit the design to each scan's mean in each cluster, of shape (n_scans, n_clusters)."""
    fit = fit_without_correction(cluster_means, inputs.design)

    # The effect on the mean is the mean of the vertices' effects, unless scans lack a part of the
    # cluster. The latter is then the sounder, as a scan's mean depends on which part it lacks.
    vertex_effects = np.atleast_2d(vertex_fit.effect)
    effect = _mean_by_cluster(vertex_effects, cluster_labels, inputs.neighbourhood.areas)
    effect = effect.reshape(fit.effect.shape)
    margin = fit.ci_upper - fit.effect
    return replace(fit, effect=effect, ci_lower=effect - margin, ci_upper=effect + margin)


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
            "p": float(fit.p[j]),
            "pfwe": float(fit.p_fwe[j]),
            "qfdr": float(fit.q_fdr[j]),
        }
        rows.append(row)
    return rows


def _add_estimates(
    rows: list[dict[str, Any]], fit: GlmFit, design: Design, effect_size: EffectSize
) -> None:
    """Add the effect and the figures that go with it to each row, from a fit with as many."""
    tested_names = design.names[-design.tested :]
    coefficient_figures = {
        "effect": fit.effect,
        "se": fit.standard_error,
        "ci_lower": fit.ci_lower,
        "ci_upper": fit.ci_upper,
    }
    columns = {"df": fit.freedom, effect_size.name: effect_size.evaluate(fit)}
    for figure, values_by_coefficient in coefficient_figures.items():
        for name, values in zip(tested_names, np.atleast_2d(values_by_coefficient), strict=True):
            columns[coefficient_key(figure, name, tested_names)] = values

    for j, row in enumerate(rows):
        row.update({key: float(values[j]) for key, values in columns.items()})
        row["n_people"] = int(fit.n_people[j]) if np.isfinite(fit.n_people[j]) else None


def _make_record(
    options: GlmOptions,
    inference: Inference,
    inputs: GlmInputs,
    fit: GlmFit,
    effect_size: EffectSize,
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
        **_describe_test(design),
        "StandardisedEffect": {
            "Column": effect_size.name,
            "Name": effect_size.title,
            "Definition": effect_size.definition,
        },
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


def _describe_test(design: Design) -> dict[str, Any]:
    """Return the record's fields on which test was used, and on what it takes to be independent."""
    sampling = design.sampling
    n_sites = None
    if sampling.sites is not None:
        n_sites = int(sampling.sites.max()) + 1

    return {
        "Test": "pooled" if design.sandwich is None else "sandwich",
        "Fallback": design.is_fallback,
        "UnitKind": sampling.units_name,
        "Units": sampling.n_units,
        "Sites": n_sites,
        "Shuffles": "sign flips" if design.shuffles.flips_signs else "permutations",
    }


def _options_for_json(options: GlmOptions, inference: Inference) -> dict[str, Any]:
    """Return all of a test's options in one dictionary, with paths as text."""
    values = {}
    for name, value in vars(options).items():
        values[name] = str(value) if isinstance(value, Path) else value
    values.update(asdict(inference))
    return values
