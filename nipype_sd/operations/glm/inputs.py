"""Read and check all that a test needs: the table, the formula, the maps and their meshes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array
from ...io.problems import collect_problems, raise_problems
from ...io.spaces import Space
from ...io.stored.dataset import refuse_volumes
from ...io.stored.results import Results
from ...statistics.arrangement import arrange
from ...statistics.clusters import Neighbourhood
from ...statistics.design import Design
from ...statistics.inference import build_neighbourhood
from ...statistics.sampling import BlockKind
from .contrast import express_contrast
from .covariates import Covariates
from .flagged import warn_of_flagged_scans
from .folder_maps import find_folder_maps
from .formula import Formula
from .join import join_table_to_scans
from .map_pattern import MapPattern
from .maps import MeasureMaps
from .model import Model
from .model_warnings import warn_of_unmeant_model
from .options import GlmOptions
from .pattern_join import join_table_to_files
from .pattern_maps import name_measure, read_pattern_maps
from .region_values import RegionValues, compute_region_values, find_region_values
from .repeat_scans import warn_of_unseen_repeats
from .spelling import split_heading
from .table import CovariateTable

_HEADING_OF_FAMILIES = re.compile(
    r"\b(?:family|fam|fid|pedigree|twin|twinpair|pair|sibship|mother|household|litter)(?:id)?\b"
)
_HEADING_OF_SITES = re.compile(r"\b(?:site|scanner|centre|center|hospital)(?:id)?\b")


@dataclass(frozen=True, eq=False)
class GlmInputs:
    """A test that is ready to run.

    Attributes
    ----------
    measure : MeasureMaps
        The measure, and the mesh of each hemisphere.
    covariates : Covariates
        The scans that are in the model, and their rows of the table.
    model : Model
        The formula's design matrix, with a row for each scan.
    design : Design
        That matrix as it is fitted, with the way in which its rows are averaged and permuted.
    vertex_values : ndarray of shape (n_scans, n_vertices)
        The maps, with the hemispheres side by side. NaN marks a missing value.
    region_values : RegionValues or None
        Each scan's value in each region, if there is a parcellation.
    neighbourhood : Neighbourhood
        Which of the vertices touch, and the area of each.
    """

    measure: MeasureMaps
    covariates: Covariates
    model: Model
    design: Design
    vertex_values: Array
    region_values: RegionValues | None
    neighbourhood: Neighbourhood

    @property
    def statistic_name(self) -> str:
        """The test's statistic: ``t`` for one tested column, and ``F`` for several."""
        return "t" if self.design.tested == 1 else "F"


def read_glm_inputs(options: GlmOptions) -> GlmInputs:
    """Read the inputs of a test, or raise InputError if it cannot be run."""
    if options.maps is None:
        return _read_from_folder(options)
    return _read_from_pattern(options)


def _read_from_folder(options: GlmOptions) -> GlmInputs:
    """Read the inputs of a test of the maps in an output folder."""
    assert options.output_dir is not None
    assert options.measure is not None

    # Report all that can be found wrong before any map is read.
    problems: list[str] = []
    with collect_problems(problems):
        refuse_volumes(options.output_dir, "sdtool glm")
        results = Results(options.output_dir)
    with collect_problems(problems):
        formula, table = _read_formula_and_table(options, options.measure)
    raise_problems(problems)

    folder_maps = find_folder_maps(results, options)
    measure = folder_maps.measure
    covariates = join_table_to_scans(table, folder_maps.scans, _needed_columns(options, formula))
    model, design = _build_model(options, formula, covariates)
    warn_of_flagged_scans(results, measure, covariates.scans)

    vertex_values = folder_maps.read_values(covariates.scans)
    region_values = find_region_values(
        results, options.parcellation, measure, covariates.scans, vertex_values
    )
    return _gather_inputs(measure, covariates, model, design, vertex_values, region_values)


def _read_from_pattern(options: GlmOptions) -> GlmInputs:
    """Read the inputs of a test of maps on a standard mesh, whose paths a pattern gives."""
    assert options.maps is not None
    assert options.space is not None
    pattern = MapPattern.parse(options.maps, "--maps")
    measure_name = name_measure(pattern, options)

    problems: list[str] = []
    with collect_problems(problems):
        space = Space.parse(options.space)
    with collect_problems(problems):
        formula, table = _read_formula_and_table(options, measure_name, pattern.columns)
    raise_problems(problems)

    needed_columns = _needed_columns(options, formula)
    covariates, files = join_table_to_files(table, pattern, options.hemi, needed_columns)
    model, design = _build_model(options, formula, covariates)

    measure, vertex_values = read_pattern_maps(pattern, files, covariates.scans, space, options)
    region_values = compute_region_values(measure, vertex_values)
    return _gather_inputs(measure, covariates, model, design, vertex_values, region_values)


def _read_formula_and_table(
    options: GlmOptions, measure_name: str, other_columns: Sequence[str] = ()
) -> tuple[Formula, CovariateTable]:
    """Parse the formula, and read the table with the model's columns and any others."""
    problems: list[str] = []
    needed_columns: list[str] = []
    with collect_problems(problems):
        formula = Formula.parse(options.formula, measure_name)
        needed_columns = _needed_columns(options, formula)
    with collect_problems(problems):
        table = CovariateTable.read(
            options.table,
            [*needed_columns, *other_columns],
            id_column=options.id_column,
            session_column=options.session_column,
            missing_codes=options.missing,
        )
    raise_problems(problems)
    _check_names(options, formula, table)
    return formula, table


def _build_model(
    options: GlmOptions, formula: Formula, covariates: Covariates
) -> tuple[Model, Design]:
    """Make the design matrix and arrange it for fitting, with any warnings on the model."""
    model = Model.build(formula, covariates, options.test, options.reference)
    if options.contrast is not None:
        model = express_contrast(model, options.contrast)
    design = _arrange_design(model, covariates, options)
    warn_of_unmeant_model(model, design.names)
    warn_of_unseen_repeats(
        covariates,
        design.sampling.units,
        ids_were_named=options.id_column is not None,
        ids_name_people=options.maps is not None,
    )
    return model, design


def _gather_inputs(
    measure: MeasureMaps,
    covariates: Covariates,
    model: Model,
    design: Design,
    vertex_values: Array,
    region_values: RegionValues | None,
) -> GlmInputs:
    """Return a test's inputs, with the neighbourhood of the measure's meshes."""
    neighbourhood = build_neighbourhood(
        measure.joined_faces, measure.joined_areas, n_vertices=vertex_values.shape[1]
    )
    return GlmInputs(
        measure=measure,
        covariates=covariates,
        model=model,
        design=design,
        vertex_values=vertex_values,
        region_values=region_values,
        neighbourhood=neighbourhood,
    )


def _needed_columns(options: GlmOptions, formula: Formula) -> list[str]:
    """Return the names of the table's columns in which every scan must have a value."""
    columns = [variable.column for variable in formula.variables]
    if options.blocks:
        columns.append(options.blocks)
    return columns


def _check_names(options: GlmOptions, formula: Formula, table: CovariateTable) -> None:
    """Refuse any column that the table lacks, and any tested term that the formula lacks."""
    problems: list[str] = []
    for column in _needed_columns(options, formula):
        with collect_problems(problems):
            table.find_column(column)
    for term in options.test:
        with collect_problems(problems):
            formula.find(term)
    raise_problems(problems)


def _arrange_design(model: Model, covariates: Covariates, options: GlmOptions) -> Design:
    """Choose the test, given each scan's person and block."""
    people = np.array([scan.person for scan in covariates.scans])
    blocks = None
    block_kind = None
    if options.blocks:
        blocks = covariates.as_factor(options.blocks).level_indices
        block_kind = _block_kind_of(options.blocks)

    return arrange(
        model.matrix,
        model.tested,
        model.names,
        people,
        blocks,
        variance=options.variance,
        block_kind=block_kind,
    )


def _block_kind_of(heading: str) -> BlockKind | None:
    """Return what a column's heading says that its blocks are, or None if it does not say."""
    words = split_heading(heading)
    if _HEADING_OF_FAMILIES.search(words):
        return "families"
    if _HEADING_OF_SITES.search(words):
        return "sites"
    return None
