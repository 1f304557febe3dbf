"""Measure the linear model's values and speed, against statsmodels and the tfce package.

Also measure the cost of ``sdtool glm`` on 2,000 simulated subjects.

Usage: python -m benchmarks --parts glm
"""

import shutil
import time
from pathlib import Path

import numpy as np
import statsmodels.api as sm
import tfce
from threadpoolctl import threadpool_limits

from nipype_sd.io import write_maps
from nipype_sd.statistics import Inference, fit_glm
from nipype_sd.statistics.clusters import Neighbourhood
from nipype_sd.study import Results

from .glm_simulation import AGE, GROUP, INTERCEPT, N_COLUMNS, SEX, simulate_design, simulate_maps
from .measure import cost_columns, time_command
from .printing import format_decimals, print_table

SUBJECTS = 200
PERMUTATIONS = 5000
LARGE_STUDY_SUBJECTS = 2000

_MISSING_SHARE = 0.01
_CHECKED_VERTICES = 2000
_EXTENT_EXPONENT = 1  # TFCE's E for surfaces
_HEIGHT_EXPONENT = 2  # TFCE's H
_PEER_BATCH_SIZE = 20  # permutations
_PEER_TRIAL_PERMUTATIONS = 100


def check_agreement(study: Results) -> None:
    """Print the worst relative differences of our t, F and TFCE from those of other packages.

    The maps are the cohort's sulcal depth, with some values removed.
    """
    rng = np.random.default_rng(0)
    maps = study.maps("sulc", "L").values
    _, faces = study.mesh("L")
    design = simulate_design(len(maps), rng)
    maps[rng.random(maps.shape) < _MISSING_SHARE] = np.nan

    inference = Inference("max", permutations=99)
    t_map = fit_glm(maps, design, GROUP, variance="equal", inference=inference).statistic
    f_map = fit_glm(maps, design, [SEX, GROUP], variance="equal", inference=inference).statistic
    sandwich = fit_glm(maps, design, GROUP, variance="unequal", inference=inference)

    f_contrast = np.eye(N_COLUMNS)[[SEX, GROUP]]
    fitted_vertices = np.flatnonzero(np.isfinite(t_map))
    t_differences = []
    f_differences = []
    sandwich_differences = []
    for vertex in rng.choice(fitted_vertices, _CHECKED_VERTICES, replace=False):
        peer_fit = sm.OLS(maps[:, vertex].astype(float), design, missing="drop").fit()
        t_differences.append(t_map[vertex] / peer_fit.tvalues[GROUP] - 1)
        f_differences.append(f_map[vertex] / peer_fit.f_test(f_contrast).fvalue - 1)

        robust_fit = peer_fit.model.fit(cov_type="HC2")
        sandwich_differences.append(sandwich.effect[vertex] / robust_fit.params[GROUP] - 1)
        sandwich_differences.append(sandwich.standard_error[vertex] / robust_fit.bse[GROUP] - 1)
        sandwich_differences.append(sandwich.statistic[vertex] / robust_fit.tvalues[GROUP] - 1)

    comparisons = {
        "sandwich effect, SE and t, against statsmodels' HC2": np.array(sandwich_differences),
        "pooled t, against statsmodels": np.array(t_differences),
        "pooled F, against statsmodels": np.array(f_differences),
        "TFCE, against tfce": _relative_tfce_differences(t_map, faces),
    }
    rows = []
    for name, differences in comparisons.items():
        worst = np.abs(differences).max()
        rows.append({"value": name, "worst relative difference": f"{worst:.1e}"})
    print_table("Agreement", rows)


def _relative_tfce_differences(t_map: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Return the relative difference of our TFCE from the tfce package's, where t is not 0."""
    t_map = np.nan_to_num(t_map).astype(np.float32)
    adjacency = tfce.adjacency_from_faces(faces + 1, len(t_map))  # It counts vertices from 1.
    peer_tfce = tfce.tfce(t_map, adjacency=adjacency, E=_EXTENT_EXPONENT, H=_HEIGHT_EXPONENT)

    # The peer measures a cluster by its number of vertices, and keeps the sign of t.
    equal_areas = np.ones(len(t_map))
    our_tfce = Neighbourhood.from_faces(faces, equal_areas).enhance(t_map)
    is_nonzero = t_map != 0
    return our_tfce[is_nonzero] / np.abs(peer_tfce[is_nonzero]) - 1


def compare_speed(study: Results) -> None:
    """Print our CPU time and the tfce package's for a permutation test, on one thread.

    Ours is the sandwich test. The peer has only the pooled test, which is less work.
    """
    rng = np.random.default_rng(0)
    _, faces = study.mesh("L")
    areas = study.areas("L")
    smooth_maps = simulate_maps(study.maps("sulc", "L").values, SUBJECTS, rng)
    design = simulate_design(SUBJECTS, rng)
    noise_maps = rng.standard_normal(smooth_maps.shape, np.float32)

    def time_ours(maps: np.ndarray, permutations: int) -> float:
        start = time.process_time()
        inference = Inference(permutations=permutations)
        fit_glm(
            maps, design, GROUP, faces=faces, areas=areas, variance="unequal", inference=inference
        )
        return time.process_time() - start

    rows = []
    with threadpool_limits(1):
        time_ours(smooth_maps, permutations=20)  # This compiles the kernels.
        for name, maps in (("smoothed sulcal depth", smooth_maps), ("white noise", noise_maps)):
            peer_seconds = _time_peer_at_its_best(maps, design, faces)
            our_seconds = time_ours(maps, PERMUTATIONS)
            times = {
                "tfce, CPU s": peer_seconds,
                "ours, CPU s": our_seconds,
                "tfce / ours": peer_seconds / our_seconds,
            }
            rows.append({"maps": name, **format_decimals(times, 1)})

    n_vertices = smooth_maps.shape[1]
    print_table(f"{SUBJECTS} subjects, {n_vertices} vertices, {PERMUTATIONS} permutations", rows)


def _time_peer_at_its_best(maps: np.ndarray, design: np.ndarray, faces: np.ndarray) -> float:
    """Return the tfce package's CPU seconds, with the memory order that a trial finds faster."""
    c_seconds = _time_peer(maps, design, faces, _PEER_TRIAL_PERMUTATIONS, fortran_order=False)
    fortran_seconds = _time_peer(maps, design, faces, _PEER_TRIAL_PERMUTATIONS, fortran_order=True)
    return _time_peer(maps, design, faces, PERMUTATIONS, fortran_order=fortran_seconds < c_seconds)


def _time_peer(
    maps: np.ndarray,
    design: np.ndarray,
    faces: np.ndarray,
    permutations: int,
    *,
    fortran_order: bool,
) -> float:
    """Return the CPU seconds of Freedman-Lane with the tfce package, in batches as it advises."""
    start = time.process_time()
    rng = np.random.default_rng(0)
    n_subjects, n_vertices = maps.shape
    adjacency = tfce.adjacency_from_faces(faces + 1, n_vertices)  # It counts vertices from 1.

    nuisance = design[:, [INTERCEPT, AGE, SEX]]
    nuisance_effects = np.linalg.lstsq(nuisance, maps)[0]
    residuals = maps - nuisance @ nuisance_effects
    vertex_rows = np.asarray(residuals.T, order="F" if fortran_order else "C")
    contrast = np.eye(N_COLUMNS)[GROUP]
    model = tfce.glm.PermutedGLM(vertex_rows, design, contrast)

    for _ in range(permutations // _PEER_BATCH_SIZE):
        t_maps = [model.fit(rng.permutation(n_subjects)) for _ in range(_PEER_BATCH_SIZE)]
        batch = np.array(t_maps, np.float32).T
        enhanced = tfce.tfce(batch, adjacency=adjacency, E=_EXTENT_EXPONENT, H=_HEIGHT_EXPONENT)
        np.abs(enhanced).max(axis=0)  # A real test needs these maxima, so they are timed too.
    return time.process_time() - start


def time_large_study(study: Results, scratch: Path) -> None:
    """Print the cost of ``sdtool glm`` on both hemispheres of many simulated subjects."""
    rng = np.random.default_rng(0)
    subjects = [f"sub-s{number:04d}" for number in range(LARGE_STUDY_SUBJECTS)]
    study_dir = scratch / "glm_many"
    table = scratch / "glm_many.csv"
    _write_simulated_study(study_dir, study, subjects, rng)
    _write_participants(table, subjects, rng)

    command: list[object] = ["sdtool", "glm", study_dir, "--table", table, "--measure", "simulated"]
    command += ["--formula", "age + sex + group", "--test", "group", "-o", scratch / "glm_many_out"]
    time_command(*command, "--permutations", 1)  # This run may compile kernels.

    rows = []
    for permutations in (1, 500, 5000):
        cost = time_command(*command, "--permutations", permutations)
        rows.append({"permutations": permutations, **cost_columns(cost)})
    print_table(f"{LARGE_STUDY_SUBJECTS} subjects, both hemispheres", rows)
    shutil.rmtree(study_dir)


def _write_simulated_study(
    study_dir: Path, real_study: Results, subjects: list[str], rng: np.random.Generator
) -> None:
    """Copy an output folder, and put subjects with simulated maps in place of its own."""
    ignore_real_subjects = shutil.ignore_patterns("sub-*", ".work", "*.func.gii")
    shutil.copytree(real_study.folder, study_dir, ignore=ignore_real_subjects)

    for hemi in real_study.hemis:
        maps = simulate_maps(real_study.maps("sulc", hemi).values, len(subjects), rng)
        for subject, values in zip(subjects, maps, strict=True):
            file_name = f"{subject}_hemi-{hemi}_space-study_simulated.shape.gii"
            write_maps(study_dir / subject / "anat" / file_name, values, hemi)


def _write_participants(path: Path, subjects: list[str], rng: np.random.Generator) -> None:
    """Write a CSV table with a random age, sex and group for each subject."""
    covariates = simulate_design(len(subjects), rng)[:, [AGE, SEX, GROUP]]
    lines = ["participant_id,age,sex,group\n"]
    for subject, (age, sex, group) in zip(subjects, covariates.tolist(), strict=True):
        lines.append(f"{subject},{age},{sex},{group}\n")
    path.write_text("".join(lines))
