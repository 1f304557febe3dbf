"""How often a simulated thinning is found, after three kinds of alignment.

Thickness is simulated on each subject's own surface, and thinned inside its own label. The three
alignments share the subjects, the noise, the thinning, the permutations and the number of vertices.
"""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from nipype_sd.geometry import Resampler, vertex_areas
from nipype_sd.geometry.arrays import unit_vectors
from nipype_sd.geometry.diffusion import Laplacian
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import find_subjects, read_labels
from nipype_sd.statistics import Inference, fit_glm
from nipype_sd.study import Results

from .printing import print_table

THINNINGS = (0.25, 0.5)  # mm
REPEATS, FIELDS, FWHM, PERMUTATIONS = 10, 16, 10, 199
FOLDING, NOISE, OFFSET = 0.4, 0.25, 0.1  # SDs in mm: by depth, in patches, and of a whole brain


def run(cohort: Path, parcellation: str, study: Results, fsaverage: Results) -> None:
    random, mesh = np.random.default_rng(0), icosphere(5).sphere
    subjects = find_subjects(cohort, "L", labels=parcellation)
    labels = [read_labels(files.labels) for files in subjects]
    regions = sorted(set.intersection(*({*own.cortex} for own in labels)))
    parts: dict[str, list[np.ndarray]] = {"rotation alone": [], "fsaverage": [], "study atlas": []}
    for files, own in zip(subjects, labels, strict=True):
        brain = files.read()
        areas = vertex_areas(brain.white, brain.sphere.faces)
        smooth = Laplacian.from_mesh(brain.white, brain.sphere.faces).smooth
        noise = [smooth(random.normal(size=len(areas)), FWHM) for _ in range(FIELDS)]
        maps = [
            2.5 - FOLDING * brain.sulc / brain.sulc.std(),
            *(NOISE * n / n.std() for n in noise),
        ]
        inside = [own.names == region for region in regions]
        maps = [smooth(values.astype(np.float32), FWHM) for values in maps + inside]
        spheres = [
            unit_vectors(results.sphere(files.name, "L")[0]) for results in (fsaverage, study)
        ]
        # The rotation that comes closest to the finished registration, which none could better.
        turn = Rotation.align_vectors(spheres[1], brain.sphere.vertices)[0]
        for name, points in zip(parts, [turn.apply(brain.sphere.vertices), *spheres], strict=True):
            move = Resampler.area_preserving(brain.sphere.moved(points), mesh, areas)
            totals = [move.totals(areas * part) for part in (1, *inside)]
            parts[name].append(np.array([*map(move.values, maps), *totals]))
    rows = []
    for name, each in parts.items():
        row: dict[str, object] = {"alignment": name}
        for thinning in THINNINGS:
            found, covered = np.mean(_studies(np.array(each), mesh.faces, thinning), axis=0)
            row[f"{thinning} mm: found, %"] = f"{100 * found:.0f}"
            row[f"{thinning} mm: area covered, %"] = f"{100 * covered:.0f}"
        rows.append(row)
    print_table(f"Simulated thinning: {REPEATS} studies of each of {len(regions)} regions", rows)


def _studies(parts: np.ndarray, faces: np.ndarray, thinning: float) -> list[tuple[bool, float]]:
    """For each, whether it was found, and the share of the patients' thinned area that was."""
    base, noise, rest = parts[:, 0], parts[:, 1 : 1 + FIELDS], parts[:, 1 + FIELDS :]
    count, regions = len(parts), rest.shape[1] // 2
    blurred, areas, thinned = rest[:, :regions], rest[:, regions], rest[:, regions + 1 :]
    outcomes = []
    for seed in range(REPEATS * regions):
        random, region = np.random.default_rng(seed), seed % regions
        patient = random.permutation(count) % 2 == 1
        values = base + np.einsum(
            "sf,sfv->sv", unit_vectors(random.normal(size=(count, FIELDS))), noise
        )
        values += random.normal(0, OFFSET, (count, 1))
        values[patient] -= thinning * blurred[patient, region]
        fit = fit_glm(
            values,
            np.column_stack([np.ones(count), patient]),
            1,
            faces=faces,
            areas=areas.mean(axis=0),
            inference=Inference(permutations=PERMUTATIONS, seed=seed),
        )
        where, truth = (fit.p_fwe <= 0.05) & (fit.effect < 0), thinned[patient, region].sum(axis=0)
        mostly = truth > 0.5 * areas[patient].sum(axis=0)
        outcomes.append(((where & mostly).any(), truth[where].sum() / truth.sum()))
    return outcomes
