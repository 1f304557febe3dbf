"""Test a study's measure against a table of covariates, from reading the inputs to the report."""

from pathlib import Path

import numpy as np

from ... import defaults
from ...errors import InputError
from ...messages import record_warnings, warn
from ...progress import ProgressBar
from ...statistics.inference import GlmFit, Inference, fit_and_correct
from ...statistics.patterns import MIN_COVERAGE
from .inputs import GlmInputs, read_glm_inputs
from .maps import MeasureMaps
from .options import GlmOptions
from .output import check_results_folder, write_glm_result
from .result import GlmResult, summarise_test

# If more of a hemisphere's area than this is not tested, a warning says so. The medial wall alone
# is about a tenth.
_MAX_UNTESTED_FRACTION = 0.2


def run_glm(
    options: GlmOptions, inference: Inference, folder: Path
) -> tuple[GlmResult, list[Path]]:
    """Test a linear model at every vertex and in every region, and write the results.

    Parameters
    ----------
    options : GlmOptions
        What to test, and where its maps and covariates are.
    inference : Inference
        How to correct for testing many vertices.
    folder : Path
        Where to write. An earlier test's results there are replaced.

    Returns
    -------
    result : GlmResult
        What the test found.
    paths : list of Path
        The files that were written.
    """
    if inference.permutations > defaults.MAX_PERMUTATIONS:
        raise InputError(
            f"{inference.permutations:,} permutations would take days. Give --permutations "
            f"{defaults.MAX_PERMUTATIONS} at most; {defaults.PERMUTATIONS} is usually enough."
        )

    # The inputs' warnings are recorded apart, so that they are shown before the long work starts.
    with record_warnings() as input_warnings:
        check_results_folder(folder, options.table)
        inputs = read_glm_inputs(options)

    activity = "Flipping signs" if inputs.design.shuffles.flips_signs else "Permuting"
    progress_bar = ProgressBar(
        desc=activity, total=inference.permutations, unit="", disable=None, leave=False, delay=1
    )
    with record_warnings() as fit_warnings, progress_bar:
        vertex_fit = fit_and_correct(
            inputs.vertex_values,
            inputs.design,
            inputs.neighbourhood,
            inference,
            progress=progress_bar.update,
        )
        _warn_of_untested_area(vertex_fit, inputs.measure)
        region_fit = _fit_regions(inputs, inference)

    result = summarise_test(options, inference, inputs, vertex_fit, region_fit)
    paths = write_glm_result(result, input_warnings + fit_warnings, folder)
    return result, paths


def _warn_of_untested_area(fit: GlmFit, measure: MeasureMaps) -> None:
    """Warn of each hemisphere of which much more than the medial wall was not tested."""
    for mesh in measure.meshes:
        is_untested = np.isnan(fit.p[mesh.span])
        areas = mesh.areas if mesh.mask is None else mesh.areas * mesh.mask
        if not areas.any():
            continue
        untested_fraction = np.average(is_untested, weights=areas)
        if untested_fraction > _MAX_UNTESTED_FRACTION:
            warn(
                f"{untested_fraction:.0%} of hemisphere {mesh.hemi} is not tested: {measure.name} "
                f"is constant there, or over {1 - MIN_COVERAGE:.0%} of its values are missing."
            )


def _fit_regions(inputs: GlmInputs, inference: Inference) -> GlmFit | None:
    """Test the regions as a family of their own. Return None if there are none to test."""
    if inputs.region_values is None:
        return None

    try:
        return fit_and_correct(
            inputs.region_values.values, inputs.design, neighbourhood=None, inference=inference
        )
    except InputError as error:
        warn(f"The regions are not tested. {error}")
        return None
