"""Measure how often a simulated thinning is found, after each of three kinds of alignment.

Thickness is simulated on each subject's own surface. In half of the subjects, it is thinned inside
their own label of one region. The alignments are a rotation, registration to fsaverage, and
registration to the study's atlas. They share the subjects, the noise, the thinning, the
permutations and the number of vertices.

Usage: python -m benchmarks --parts power
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from nipype_sd.geometry import Hemisphere, Resampler, vertex_areas
from nipype_sd.geometry.arrays import unit_vectors
from nipype_sd.geometry.diffusion import Laplacian
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import find_subjects, read_labels
from nipype_sd.statistics import Inference, fit_glm
from nipype_sd.study import Results

from .glm_simulation import split_at_random
from .printing import Row, print_table

THINNINGS = (0.25, 0.5)  # mm
STUDIES_PER_REGION = 10
PERMUTATIONS = 199
ALPHA = 0.05

_ICOSPHERE_LEVEL = 5
_FWHM = 10  # mm
_NOISE_FIELDS = 16  # In each study, a subject's noise is a new mixture of this many fields.

# The model of thickness, in mm.
_MEAN_THICKNESS = 2.5
_FOLDING_SD = 0.4  # Cortex is thinner in sulci than on gyri.
_NOISE_SD = 0.25
_SUBJECT_SD = 0.1  # of an offset to a whole hemisphere


@dataclass(frozen=True)
class _SubjectMaps:
    """The maps from which one subject's thickness is simulated, all on one mesh.

    Attributes
    ----------
    baseline : ndarray of shape (n_vertices,)
        Smoothed thickness, before noise and thinning.
    noise : ndarray of shape (n_fields, n_vertices)
        Smoothed, independent fields of noise.
    smoothed_regions : ndarray of shape (n_regions, n_vertices)
        The smoothed mask of each region, which is the shape of its thinning.
    areas : ndarray of shape (n_vertices,)
        The area of white surface at each vertex.
    region_areas : ndarray of shape (n_regions, n_vertices)
        The part of that area which lies in each region.
    """

    baseline: np.ndarray
    noise: np.ndarray
    smoothed_regions: np.ndarray
    areas: np.ndarray
    region_areas: np.ndarray

    def resample(self, resampler: Resampler) -> "_SubjectMaps":
        """Return the maps on another mesh, to which values are averaged and areas are summed."""
        return _SubjectMaps(
            baseline=resampler.values(self.baseline),
            noise=np.array([resampler.values(field) for field in self.noise]),
            smoothed_regions=np.array([resampler.values(mask) for mask in self.smoothed_regions]),
            areas=resampler.totals(self.areas),
            region_areas=np.array([resampler.totals(areas) for areas in self.region_areas]),
        )


def run(cohort: Path, parcellation: str, study: Results, fsaverage: Results) -> None:
    """Print the power after each alignment.

    `study` and `fsaverage` are the cohort's results with its own atlas and with fsaverage.
    """
    rng = np.random.default_rng(0)
    common_mesh = icosphere(_ICOSPHERE_LEVEL).sphere
    subjects = find_subjects(cohort, "L", labels=parcellation)
    parcellations = []
    for subject in subjects:
        assert subject.labels is not None, "the cohort was chosen for having labels"
        parcellations.append(read_labels(subject.labels))
    regions_of_subjects = [set(labels.cortex) for labels in parcellations]
    regions = sorted(set.intersection(*regions_of_subjects))

    aligned_cohorts: dict[str, list[_SubjectMaps]] = {}
    for subject, labels in zip(subjects, parcellations, strict=True):
        brain = subject.read()
        region_masks = [labels.names == region for region in regions]
        native_maps = _simulate_subject(brain, region_masks, rng)

        study_sphere, _ = study.sphere(subject.name, "L")
        fsaverage_sphere, _ = fsaverage.sphere(subject.name, "L")
        spheres = {
            "rotation alone": _rotate_onto(brain.sphere.vertices, unit_vectors(study_sphere)),
            "fsaverage": unit_vectors(fsaverage_sphere),
            "study atlas": unit_vectors(study_sphere),
        }
        for alignment, vertices in spheres.items():
            sphere = brain.sphere.moved(vertices)
            resampler = Resampler.area_preserving(sphere, common_mesh, native_maps.areas)
            aligned_cohorts.setdefault(alignment, []).append(native_maps.resample(resampler))

    rows = []
    for alignment, aligned_cohort in aligned_cohorts.items():
        power = _measure_power(aligned_cohort, len(regions), common_mesh.faces)
        rows.append({"alignment": alignment, **power})
    title = f"Simulated thinning: {STUDIES_PER_REGION} studies of each of {len(regions)} regions"
    print_table(title, rows)


def _simulate_subject(
    brain: Hemisphere, region_masks: list[np.ndarray], rng: np.random.Generator
) -> _SubjectMaps:
    """Return the parts of a subject's simulated thickness, on its own mesh."""
    areas = vertex_areas(brain.white, brain.sphere.faces)
    laplacian = Laplacian.from_mesh(brain.white, brain.sphere.faces)

    baseline = _MEAN_THICKNESS - _FOLDING_SD * brain.sulc / brain.sulc.std()
    noise_fields = []
    for _ in range(_NOISE_FIELDS):
        field = laplacian.smooth(rng.normal(size=len(areas)), _FWHM)
        noise_fields.append(_NOISE_SD * field / field.std())

    # A study smooths thickness before testing it. That is linear, so each part is smoothed once.
    def smooth(values: np.ndarray) -> np.ndarray:
        return laplacian.smooth(values.astype(np.float32), _FWHM)

    return _SubjectMaps(
        baseline=smooth(baseline),
        noise=np.array([smooth(field) for field in noise_fields]),
        smoothed_regions=np.array([smooth(mask) for mask in region_masks]),
        areas=areas,
        region_areas=np.where(region_masks, areas, 0),
    )


def _rotate_onto(sphere: np.ndarray, registered_sphere: np.ndarray) -> np.ndarray:
    """Return a sphere under the rotation that comes closest to its finished registration."""
    rotation = Rotation.align_vectors(registered_sphere, sphere)[0]
    return rotation.apply(sphere)


def _measure_power(cohort: list[_SubjectMaps], n_regions: int, faces: np.ndarray) -> Row:
    """Return how often each thinning is found, and how much of its area, over all regions."""
    row: Row = {}
    for thinning in THINNINGS:
        outcomes = []
        for seed in range(STUDIES_PER_REGION * n_regions):
            region = seed % n_regions
            outcomes.append(_run_study(cohort, faces, region, thinning, seed))

        found_share, covered_share = np.mean(outcomes, axis=0)
        row[f"{thinning} mm: found, %"] = f"{100 * found_share:.0f}"
        row[f"{thinning} mm: area covered, %"] = f"{100 * covered_share:.0f}"
    return row


def _run_study(
    cohort: list[_SubjectMaps], faces: np.ndarray, region: int, thinning: float, seed: int
) -> tuple[bool, float]:
    """Thin one region in a random half of the cohort, and test for the groups' difference.

    Return whether the thinning was found, and the share of the thinned area that is significant.
    """
    rng = np.random.default_rng(seed)
    is_patient = split_at_random(len(cohort), rng) == 1
    noise_weights = unit_vectors(rng.normal(size=(len(cohort), _NOISE_FIELDS)))
    offsets = rng.normal(0, _SUBJECT_SD, len(cohort))

    thickness = []
    for index, subject in enumerate(cohort):
        values = subject.baseline + noise_weights[index] @ subject.noise + offsets[index]
        if is_patient[index]:
            values -= thinning * subject.smoothed_regions[region]
        thickness.append(values)

    areas = np.array([subject.areas for subject in cohort])
    design = np.column_stack([np.ones(len(cohort)), is_patient])
    fit = fit_glm(
        np.array(thickness),
        design,
        tested=1,
        faces=faces,
        areas=areas.mean(axis=0),
        inference=Inference(permutations=PERMUTATIONS, seed=seed),
    )
    is_significantly_thinner = (fit.p_fwe <= ALPHA) & (fit.effect < 0)

    # A finding counts only at a vertex where most of the patients' cortex was thinned.
    region_areas = np.array([subject.region_areas[region] for subject in cohort])
    thinned_areas = region_areas[is_patient].sum(axis=0)
    is_mostly_thinned = thinned_areas > 0.5 * areas[is_patient].sum(axis=0)
    is_found = (is_significantly_thinner & is_mostly_thinned).any()
    covered_share = thinned_areas[is_significantly_thinner].sum() / thinned_areas.sum()
    return is_found, covered_share
